# Sourced by the other scripts. `prepare EXTRAS` installs this checkout in a virtual environment,
# unless it is there already, and puts that first on the PATH.
# PYTHON picks the interpreter, and ARMAPP_VENV the folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

prepare() {
    local python=${PYTHON:-python3} version
    if ! version=$("$python" -c 'import sys; assert sys.version_info >= (3, 11); print(sys.version_info[1])' 2>/dev/null); then
        echo "pymc-armapp needs Python 3.11 or later, and '$python' is not one. Set PYTHON to one that is." >&2
        exit 1
    fi
    local venv=${ARMAPP_VENV:-$root/.venv-3.$version}
    local stamp=$venv/installed$1.toml
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing pymc-armapp in $venv ..." >&2
        "$python" -m venv "$venv"
        if ! "$venv/bin/python" -m pip install --editable "$root${1:+[$1]}" >"$venv/pip.log" 2>&1; then
            tail -n 30 "$venv/pip.log" >&2
            exit 1
        fi
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH=$venv/bin:$PATH
}
