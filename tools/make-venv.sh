#!/bin/sh
# Usage: make-venv.sh PYTHON FOLDER. Makes the virtual environment unless it is already there.
set -eu
python=$1
folder=$2

[ -x "$folder/bin/pip" ] && exit 0
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "micbio needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12" >&2
    exit 1
fi
# Debian ships the venv module apart from Python itself.
"$python" -c 'import ensurepip' 2>/dev/null || sh "$(dirname "$0")/system-packages.sh" python
"$python" -m venv "$folder"
