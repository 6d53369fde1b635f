#!/bin/sh
# Installs the system programs that some tests drive. Where it can't, it says so, and those tests skip.
set -eu
PATH="$PATH:/usr/sbin"
missing=""
for pair in chromium:chromium espeak-ng:espeak-ng mosquitto:mosquitto ssh:openssh-client sshd:openssh-server \
    systemd-analyze:systemd; do
    command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq
    # shellcheck disable=SC2086
    apt-get install -qq --yes --no-install-recommends $missing >/dev/null
else
    echo "Some tests will skip. To run them, on Debian: sudo apt-get install$missing" >&2
fi
