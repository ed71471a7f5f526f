#!/bin/sh
# Print the path of a Python that is new enough, or say what to install.
# An argument names the only interpreter to try.
if [ $# -eq 0 ]; then
    set -- python3 python3.12 python3.13 python3.14 python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python3
fi
for python in "$@"; do
    "$python" -c 'import sys; sys.version_info >= (3, 12) or sys.exit(1); print(sys.executable)' \
        2>/dev/null && exit 0
done
cat >&2 <<MESSAGE
raterlens needs Python 3.12 or later, and "$1" is: $("$1" --version 2>&1 | head -n 1).
Install it from https://www.python.org/downloads/ or with "pyenv install 3.12", then run make
again. If it is installed already, name it: make PYTHON=/path/to/python3.12
MESSAGE
exit 1
