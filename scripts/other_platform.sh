#!/usr/bin/env bash
# Run surfrec on another platform, from x86-64 Linux.
#
#   scripts/other_platform.sh wine [PYTEST ARGUMENTS]   Windows CPython; by default the core, file and tile tests
#   scripts/other_platform.sh arm                       ARM64 CPython; fits the bunny and checks its mesh
#
# Both need micromamba, for conda-forge's Python. On Debian, the first also needs the packages wine and wine64,
# and the second qemu-user-static, libc6-arm64-cross and libstdc++6-arm64-cross.
# Everything is installed once, in SURFREC_PLATFORMS or else in build/platforms.
set -euo pipefail
cd "$(dirname "$0")/.."
platform=${1:?say wine or arm}
shift
home=$(realpath -m "${SURFREC_PLATFORMS:-build/platforms}/$platform")
version=3.12

# install CONDA_PLATFORM SITE_PACKAGES MACHINE PIP_ARGUMENTS...
install() {
    [ -e "$home/ready" ] && return
    micromamba create -q -y -p "$home/python" -c conda-forge --override-channels --platform "$1" --no-pyc "python=$version"
    python3 -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
        grep -v "!= '$3'" >"$home/requirements.txt"
    python3 -m pip install -q --no-compile --upgrade --target "$home/python/$2" --python-version $version \
        --only-binary :all: -r "$home/requirements.txt" "${@:4}"
    touch "$home/ready"
}

case $platform in
wine)
    # pip does not see what only Windows needs.
    install win-64 Lib/site-packages AMD64 --platform win_amd64 pytest pytest-xdist scikit-image ezdxf colorama tzdata
    # Under Wine 8 the first hangs, and the second lacks bcryptprimitives.dll, so LAZ is not tried.
    rm -rf "$home/python/DLLs/_wmi.pyd" "$home/python/Lib/site-packages/lazrs"*
    export WINEPREFIX=$home/prefix WINEDEBUG=-all WINEPATH=$home/python/Library/bin PYTHONPATH=Z:$PWD
    export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe=" # NumPy calls functions that Wine 8's C runtime lacks
    [ $# -gt 0 ] || set -- tests/{field,meshing,model,select,prepare,runtime,cli,io,tiles} --ignore tests/io/write/step/test_step.py
    # Python under Wine needs pipes, not a terminal or a file.
    : | wine "$home/python/python.exe" -m pytest -n 0 -p no:cacheprovider "$@" 2>&1 | cat
    ;;
arm)
    install linux-aarch64 lib/python$version/site-packages aarch64 --platform={manylinux2014,manylinux_2_{27,28}}_aarch64
    export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu NUMBA_CPU_NAME=neoverse-n1 NUMBA_CPU_FEATURES=+neon
    surfrec=(qemu-aarch64-static "$home/python/bin/python$version" -m surfrec)
    "${surfrec[@]}" fit data/bunny.ply -o "$home/bunny.ply"
    "${surfrec[@]}" check "$home/bunny.ply"
    ;;
*)
    echo "say wine or arm, not $platform" >&2
    exit 2
    ;;
esac
