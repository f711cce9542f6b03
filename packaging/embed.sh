#!/bin/sh
# Usage: embed.sh HEADER FILE...
# Prints C that includes the header and defines each file as a string: a.txt as a_txt.
set -eu
echo "#include \"$1\""
shift
for file; do
    bytes=$(od -An -v -tu1 "$file")
    echo "const unsigned char $(basename "$file" | tr . _)[] = {"
    echo "$bytes" | sed 's/[0-9][0-9]*/&,/g'
    echo '0};'
done
