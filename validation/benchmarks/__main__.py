"""``python -m validation.benchmarks [NAME ...]``: print a Markdown table; exit 1 on a miss."""

import importlib
import pkgutil
import sys

from validation import benchmarks


def main() -> int:
    modules = {module.name for module in pkgutil.iter_modules(benchmarks.__path__)}
    known = sorted(modules - {"__main__", "harness"})
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark is {', '.join(unknown)}: choose from {', '.join(known)}")
    print("| Work | markovq | Peer | Result | Target | Met |\n" + "| --- " * 6 + "|")
    missed = False
    for name in names:
        for row in importlib.import_module(f"{benchmarks.__name__}.{name}").rows():
            verdict = "" if row.met is None else "yes" if row.met else "**no**"
            print(f"| {' | '.join(row[:-1])} | {verdict} |", flush=True)
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
