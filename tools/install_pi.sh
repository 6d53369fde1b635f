#!/bin/sh
# Sets a Raspberry Pi up as a Velle: the packages, the service and the console. Run it again to update.
#
#     sudo sh tools/install_pi.sh [--usb-keyboard]
#
# VELLE_ROOT puts the files that it writes under another folder, for a trial.
set -eu
umask 022

root=${VELLE_ROOT:-}
source=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/opt/velle
boot=$root/boot/firmware/config.txt
overlay=dtoverlay=dwc2,dr_mode=peripheral

refuse() {
    echo "install_pi.sh: $1" >&2
    exit 2
}

case "$*" in
    "") ;;
    --usb-keyboard) [ -f "$boot" ] || refuse "There is no $boot, so this is no Raspberry Pi OS. Leave out --usb-keyboard." ;;
    *) refuse "The only option is --usb-keyboard." ;;
esac
[ "$(id -u)" = 0 ] && [ "${SUDO_USER:-root}" != root ] ||
    refuse "Run this with sudo, as the user that you log in with. The service will run as that user."
command -v apt-get >/dev/null || refuse "This needs Raspberry Pi OS or Debian. Elsewhere, see README.md."
[ "$(getconf LONG_BIT)" = 64 ] || refuse "This system is 32-bit. Write Raspberry Pi OS Lite (64-bit) to the card."
python3 -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' ||
    refuse "Velle needs Python 3.11 to 3.13. Use Raspberry Pi OS Bookworm or Trixie."

echo "Installing the system's packages."
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
# Avahi answers for the .local name in the console's lasting link.
apt-get install -qq --yes --no-install-recommends python3-venv espeak-ng alsa-utils rfkill python3-evdev \
    avahi-daemon
# Plain Debian lacks it, and only the GPIO output needs it.
apt-get install -qq --yes --no-install-recommends python3-lgpio || echo "Without python3-lgpio, GPIO outputs won't work."

echo "Installing Velle in $venv. This takes some minutes."
python3 -m venv --system-site-packages "$venv"
"$venv/bin/pip" install --quiet "${source}[bluetooth,gpio,mqtt,osc]"
mkdir -p "$root/usr/local/bin" "$root/etc/systemd/system"
ln -sf "$venv/bin/velle-device" "$root/usr/local/bin/velle-device"

units="velle.service velle-console.service"
# Its advice on starting the units is for those who run it themselves.
"$venv/bin/velle-device" install-service --console --host 0.0.0.0 --bluetooth "$@" -o "$root/etc/systemd/system" >/dev/null
rfkill unblock bluetooth || true
if [ $# = 1 ]; then
    grep -qx "$overlay" "$boot" || printf '\n[all]\n%s\n' "$overlay" >>"$boot"
    systemctl enable --quiet velle-usb-keyboard.service
    echo "The USB keyboard will work after a restart."
fi
systemctl daemon-reload
# shellcheck disable=SC2086
systemctl enable --quiet $units
# shellcheck disable=SC2086
systemctl restart $units

for _ in $(seq 30); do
    started=$(systemctl show --value --property InvocationID velle-console.service)
    link=$(journalctl --output cat "_SYSTEMD_INVOCATION_ID=$started")
    case "$link" in *http://*)
        printf '\nVelle is running, and starts whenever the Pi does. Open this on a phone on the same Wi-Fi:\n\n%s\n' "$link"
        exit 0
    esac
    sleep 1
done
echo "install_pi.sh: Velle is installed, but its console has not started. See why with: journalctl -u velle-console" >&2
exit 1
