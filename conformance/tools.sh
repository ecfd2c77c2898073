# What the scripts here need beside Rust. It is kept outside the checkout. This file is sourced.

tools=${XDG_CACHE_HOME:-$HOME/.cache}/fmgate
target=${CARGO_TARGET_DIR:-$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/target}
export PYTHONDONTWRITEBYTECODE=1

# install_packages NAME...: the Debian packages among them that are missing.
install_packages() {
    local missing=() name
    for name; do
        [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || missing+=("$name")
    done
    [[ ${#missing[@]} -eq 0 ]] && return
    if [[ $EUID -ne 0 ]]; then
        echo "Install these packages first: ${missing[*]}" >&2
        exit 1
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

# use_python NAME REQUIREMENTS: puts a virtual environment with these packages first on the PATH.
use_python() {
    local environment=$tools/$1
    if ! cmp --silent "$2" "$environment/requirements.txt"; then
        python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv
        python3 -m venv "$environment"
        "$environment/bin/pip" install --quiet --disable-pip-version-check --requirement "$2"
        cp "$2" "$environment/requirements.txt"
    fi
    PATH=$environment/bin:$PATH
}
