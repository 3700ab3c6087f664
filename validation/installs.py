"""``python -m validation.installs``: the main job from a wheel and from a git URL, elsewhere.

Each install is also run with its folder and the home folder read-only, where no compiled code can
be kept. The git install is of the last commit. Root ignores permissions, so there the job runs as
the user nobody, who must be able to reach this Python.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
NOBODY = 65534


def pip(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


def main_job_passes(folder: Path, *, read_only: bool) -> bool:
    if read_only:
        for path in [folder, *folder.rglob("*")]:
            path.chmod(0o555)
    run = subprocess.run(
        [folder / "bin" / "markovq", "check", "coupled-a", "--seed", "1"],
        cwd=folder.parent,
        env={"PYTHONPATH": str(folder), "HOME": str(folder)},
        user=NOBODY if read_only and os.geteuid() == 0 else None,
        capture_output=True,
        text=True,
        check=False,
    )
    passed = run.returncode == 0 and "0.000326931279" in run.stdout
    print(f"{folder.name}{', read-only' * read_only}: {'passed' if passed else 'FAILED'}")
    print(run.stderr, end="", flush=True)
    return passed


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        (top := Path(scratch)).chmod(0o755)
        pip("wheel", "--no-deps", "--wheel-dir", top, ROOT)
        sources = {"wheel": next(top.glob("*.whl")), "git": f"git+{ROOT.as_uri()}"}
        outcomes = []
        for name, source in sources.items():
            pip("install", "--target", top / name, source)
            outcomes.append(main_job_passes(top / name, read_only=False))
            for compiled in (top / name).rglob("*.nb[ic]"):
                compiled.unlink()
            outcomes.append(main_job_passes(top / name, read_only=True))
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
