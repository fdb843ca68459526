#!/bin/sh
# Unpacks Grid Engine, HTCondor and a Kubernetes control plane for the tests, on Debian 12.
# They are not installed, since their packages start daemons that listen on every address.
set -eu
cache=${XDG_CACHE_HOME:-$HOME/.cache}/calibrant-tests
work=$(mktemp -d) && trap 'rm -rf "$work"' EXIT
mkdir -p "$cache" "$work/lists/partial" "$work/archives/partial"
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | head -n 1)

# Usage: unpack NAME RELEASE PACKAGE...; it takes the packages and the libraries that they need.
unpack() {
    name=$1 release=$2 && shift 2
    [ ! -d "$cache/$name" ] || return 0
    echo "deb $mirror $release main" >"$work/sources.list"
    apt="apt-get -qq -o Dir::Etc::sourcelist=$work/sources.list -o Dir::Etc::sourceparts=-
        -o Dir::State::lists=$work/lists -o Dir::State::status=/dev/null -o Dir::Cache=$work
        -o APT::Sandbox::User=root"
    $apt update
    $apt install --yes --download-only --no-install-recommends "$@"
    rm -rf "$cache/$name.new"
    for package in "$work"/archives/*.deb; do
        case " $* " in *" $(dpkg-deb --field "$package" Package) "*) ;; *)
            case ${package##*/} in lib*perl* | libpam*) continue ;; lib* | zlib*) ;; *) continue ;; esac ;;
        esac
        dpkg-deb --extract "$package" "$cache/$name.new"
    done
    rm "$work"/archives/*.deb
    mv "$cache/$name.new" "$cache/$name"
}

unpack grid-engine bookworm gridengine-common gridengine-client gridengine-master gridengine-exec
# Debian 12 has no HTCondor, and conda-forge's has no daemons.
unpack htcondor trixie condor

if [ ! -x "$cache/kubernetes/bin/kube-apiserver" ]; then
    command -v micromamba >/dev/null || { echo "Kubernetes needs micromamba. Install it." >&2; exit 1; }
    micromamba create --quiet --yes --prefix "$cache/kubernetes" --override-channels \
        --channel conda-forge etcd kubernetes-server=1.34 kubernetes-client=1.34
fi
