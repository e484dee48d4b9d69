# Sourced by the other tools: works from the root of the checkout, and keeps all that is built in .build/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PATH="$PATH:$HOME/.cargo/bin"
export CARGO_TARGET_DIR="$PWD/.build/cargo"
export R_LIBS="$PWD/.build/library${R_LIBS:+:$R_LIBS}"
mkdir -p .build/library

install_package() {
  local library="${1:-.build/library}"
  mkdir -p "$library"
  R CMD INSTALL --library="$library" . >.build/install.log 2>&1 || {
    cat .build/install.log >&2
    return 1
  }
}

# Without what is built, and with their times kept, so that cargo's cache still serves.
copy_sources() {
  mkdir -p "$1"
  git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cf - -T - | tar -xf - -C "$1"
}
