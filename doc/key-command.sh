#!/bin/sh
# An example program for the key store command:NAME; see keys.md for the protocol.
#
# It keeps each share in a file, in the directory "shares" beside itself.  For a key service,
# replace the four actions.  A share must never be an argument of a command, where ps shows it.
set -eu
umask 077

shares=$(dirname "$0")/shares
file=$shares/$2

case $1 in
put)
	mkdir -p "$shares"
	cat >"$file"
	sync "$file" "$shares"
	;;
get)
	cat "$file"
	;;
delete)
	# Without the directory we cannot tell that the share is gone.
	[ -d "$shares" ]
	[ ! -e "$file" ] || shred --remove "$file"
	;;
list)
	find "$shares" -name "$2*" -type f -printf '%f\n'
	;;
*)
	exit 2
	;;
esac
