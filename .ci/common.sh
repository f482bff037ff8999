# What the scripts here share. They source it from the top of the checkout.

# Nothing here reads debugging information, or builds twice.
export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false
export CI_STARTED=${CI_STARTED:-$EPOCHSECONDS}
kempe=$PWD/target/debug/kempe

step() {
  echo "== [$((EPOCHSECONDS - CI_STARTED)) s] $*"
  "$@"
}

# Always with the same packages and settings, so that everything is built once.
tests() { step cargo test --config .ci/tests.toml --workspace "$@"; }

corpus() { step python3 ../shared/check-corpus "$kempe" "$@"; }

platform_packages=(
  qemu-aarch64:qemu-user python3:python3
  aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu /usr/aarch64-linux-gnu/include/stdio.h:libc6-dev-arm64-cross
  riscv64-linux-gnu-gcc:gcc-riscv64-linux-gnu /usr/riscv64-linux-gnu/include/stdio.h:libc6-dev-riscv64-cross
  clang-19:clang-19 llvm-mc-19:llvm-19 ld64.lld-19:lld-19
  x86_64-w64-mingw32-gcc:gcc-mingw-w64-x86-64-win32 wine:wine /usr/lib/wine/wine64:wine64
)

# Takes pairs of a command or a file, and the Debian package to install if that is missing.
install_missing() {
  local pair missing=() as_root=()
  for pair; do
    command -v "${pair%:*}" > /dev/null || compgen -G "${pair%:*}" > /dev/null || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  step "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o Dpkg::Use-Pty=0 -o Dpkg::Options::=--force-unsafe-io "${missing[@]}" | sed -n 1p
}

# `start NAME COMMAND...` runs a command beside the others, with its name before each line of its output. `finish NAME...`
# waits, and ends the script if one failed. Each has a process group, so that all its children end with the script.
declare -A running
start() {
  set -m
  ("${@:2}" 2>&1 | sed -u "s/^/$1: /") < /dev/null &
  running[$1]=$!
  set +m
}

finish() {
  local name status
  for name; do
    status=0
    wait "${running[$name]}" || status=$?
    unset "running[$name]"
    if [ $status != 0 ]; then
      echo "error: \`$name\` failed: see the lines that start with its name" >&2
      exit 1
    fi
  done
}

stop_all() {
  local name
  for name in "${!running[@]}"; do
    # An installation that is cut short would need repair.
    if [ "$name" = packages ]; then wait "${running[$name]}"; else kill -- "-${running[$name]}" 2> /dev/null; fi || true
  done
}
trap stop_all EXIT
