# shellcheck shell=bash
# A sandbox is a temporary directory with a private copy of the PostgreSQL
# installation, securekv laid over it, and whatever clusters are made there.
# It lies outside the checkout because the server will not run as root, and
# another user may be unable to read the checkout.
#
# Source this file with the checkout as the current directory.

PG_CONFIG=${PG_CONFIG:-pg_config}

# Nothing in the caller's environment may steer a client to another cluster.
for variable in $(compgen -e PG | grep -v '^PG_'); do
	unset "$variable"
done

# sandbox_build test|release: builds under build/, and sets $build.  Only a test build has fault points.
sandbox_build() {
	local flags='' compiler=() identity

	[ "$1" = release ] || flags=-DSKV_FAULT_POINTS
	if [ -n "${CC:-}" ]; then
		compiler=("CC=$CC")
	elif command -v ccache >/dev/null; then
		compiler=("CC=ccache $("$PG_CONFIG" --cc)")
	fi
	identity=$("$PG_CONFIG" --version --bindir --configure | cksum)
	build=build/$1-${identity%% *}
	mkdir -p "$build"
	MAKEFLAGS='' CCACHE_NOHASHDIR=1 flock "$build" make -s -j2 -C "$build" -f ../../Makefile \
		PG_CONFIG="$PG_CONFIG" SKV_CFLAGS="$flags" "${compiler[@]}" all >&2
}

# Makes an empty sandbox, and sets $sandbox.
sandbox_create() {
	sandbox=$(mktemp -d /tmp/securekv.XXXXXX)
	mkdir "$sandbox/tmp"
}

# sandbox_relocate PREFIX: conda-forge's server looks for its files in the prefix that is written into
# it, wherever it runs.  So the copy gets another one, of the same length, which leads to the sandbox.
sandbox_relocate() {
	local alias=$sandbox/p

	while [ ${#alias} -lt ${#1} ]; do alias+=p; done
	[ ${#alias} = ${#1} ] || { echo "cannot copy the installation in $1" >&2 && return 1; }
	ln -s "$sandbox/install$1" "$alias"
	FROM=$1 TO=$alias perl -0777 -pi -e 's/\Q$ENV{FROM}/$ENV{TO}/g' "$alias"/bin/{postgres,pg_config}
}

# Copies the installation that PG_CONFIG names, and installs $build into the copy.
sandbox_install() {
	local root=$sandbox/install bindir dir

	# PostgreSQL finds its files relative to its real executable, so only the rest can be links.
	bindir=$("$PG_CONFIG" --bindir)
	mkdir -p "$root$bindir"
	cp -RL "$bindir/." "$root$bindir"
	for dir in "$("$PG_CONFIG" --sharedir)" "$("$PG_CONFIG" --pkglibdir)"; do
		mkdir -p "$root$dir"
		find "$dir" -mindepth 1 -maxdepth 1 ! -name bitcode -exec cp -Rs -t "$root$dir" {} +
	done
	find "$root" -name 'securekv*' ! -type d -delete
	MAKEFLAGS='' flock "$build" make -s -C "$build" -f ../../Makefile \
		PG_CONFIG="$PG_CONFIG" DESTDIR="$root" install >&2
	ln -s "$root$bindir" "$sandbox/bin"
	[[ $("$sandbox/bin/pg_config" --pkglibdir) == "$root"/* ]] || sandbox_relocate "${bindir%/bin}"
	sandbox_hand_over
}

sandbox_user() {
	if [ "$(id -u)" != 0 ]; then
		id -un
	elif id postgres >/dev/null 2>&1; then
		echo postgres
	else
		echo nobody
	fi
}

# Gives all that is in the sandbox to the user who runs its servers.
sandbox_hand_over() {
	chown -hR "$(sandbox_user)" "$sandbox"
}

# sandbox_run DIRECTORY COMMAND...: runs a command as that user, with the sandbox's programs.
sandbox_run() {
	local become=() user

	user=$(sandbox_user)
	if [ "$(id -u)" = 0 ]; then
		become=(setpriv --reuid "$user" --regid "$(id -g "$user")" --clear-groups)
	fi
	"${become[@]}" env -C "$1" -u LANGUAGE -u MAKEFLAGS LC_ALL=C HOME="$sandbox" USER="$user" \
		LOGNAME="$user" TMPDIR="$sandbox/tmp" PATH="$sandbox/bin:$PATH" "${@:2}"
}

# sandbox_initdb NAME: makes the cluster $sandbox/NAME, with securekv preloaded.
sandbox_initdb() {
	sandbox_run "$sandbox" initdb -D "$1" -U postgres -A trust -E UTF8 --no-locale --no-sync \
		"${@:2}" >/dev/null
	cat >>"$sandbox/$1/postgresql.conf" <<-END
		shared_preload_libraries = 'securekv'
		listen_addresses = ''
		unix_socket_directories = '$sandbox'
	END
}

# sandbox_start NAME: starts that cluster, logging to $sandbox/NAME.log.
sandbox_start() {
	sandbox_run "$sandbox" pg_ctl -s -D "$sandbox/$1" -l "$sandbox/$1.log" start >&2 </dev/null ||
		{ tail "$sandbox/$1.log" >&2 && return 1; }
}

# Stops every server of the sandbox.  A copied pid file does not count: its process lives elsewhere.
sandbox_stop() {
	local file

	while IFS= read -r file; do
		if [ "$(sandbox_run / readlink "/proc/$(head -n 1 "$file")/cwd")" = "$(realpath "${file%/*}")" ]; then
			sandbox_run "$sandbox" pg_ctl -s -D "${file%/*}" -m immediate stop || true
		fi
	done < <(find "$sandbox" -name postmaster.pid 2>/dev/null)
}

sandbox_destroy() {
	sandbox_stop
	chmod -R u+rwX "$sandbox"
	rm -rf "$sandbox"
}
