# Usage: sh launch.sh MODULE [ARGUMENT...]
# Run main() of a module in this folder. `python3` is too old on some systems that have a newer
# Python beside it, so look for one.
set -eu
scripts=$(CDPATH='' cd -- "$(dirname "$0")/.." && pwd)
run='import importlib, sys
sys.path.insert(0, sys.argv[1])
try:
    sys.exit(importlib.import_module("devtools." + sys.argv[2]).main(sys.argv[3:]))
except KeyboardInterrupt:
    sys.exit(130)'

for python in ${PYTHON:+"$PYTHON"} python3 python3.11 python3.12 python3.13 python3.14 python; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        exec "$python" -I -c "$run" "$scripts" "$@"
    fi
    # A Python that was asked for by name is not silently replaced by another.
    [ -z "${PYTHON:-}" ] || break
done
echo "Cartodiff needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
exit 2
