#!/bin/bash
# gnome-keyring on a private session bus, with everything kept in DIR.
#
#   keyring.sh bus DIR      run the bus, at DIR/bus, in the foreground
#   keyring.sh serve DIR    run the keyring, unlocked, in the foreground
#   keyring.sh prompter DIR DISPLAY    run GNOME's prompter in the foreground
#   keyring.sh run DIR COMMAND...      run a command on the bus
#   keyring.sh create-without-password DIR    before `serve`, for a keyring that is a text file
#   keyring.sh replace DIR  give authd's one item the secret on stdin
#   keyring.sh lock | unlock | is-unlocked | is-on-bus | has-prompter | items DIR
set -euo pipefail

verb=$1
dir=$2
password=keyring-password
collection=/org/freedesktop/secrets/collection/login
keyrings=$dir/.local/share/keyrings

export HOME=$dir XDG_RUNTIME_DIR=$dir DBUS_SESSION_BUS_ADDRESS=unix:path=$dir/bus
unset DISPLAY WAYLAND_DISPLAY XDG_DATA_HOME XDG_CONFIG_HOME

call() {
    dbus-send --session --print-reply=literal --dest="$1" "${@:2}"
}

is_on_bus() {
    [[ $(call org.freedesktop.DBus / org.freedesktop.DBus.NameHasOwner "string:$1") == *true* ]]
}

case $verb in
bus)
    # With no service directories, the bus never starts a keyring or a prompter by itself.
    cat >"$dir/bus.conf" <<EOF
<busconfig>
  <type>session</type>
  <listen>$DBUS_SESSION_BUS_ADDRESS</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow send_destination="*" eavesdrop="true"/>
    <allow eavesdrop="true"/>
    <allow own="*"/>
  </policy>
</busconfig>
EOF
    exec dbus-daemon --config-file="$dir/bus.conf" --nofork
    ;;
create-without-password)
    mkdir -p "$keyrings"
    printf login >"$keyrings/default"
    printf '[keyring]\ndisplay-name=login\nlock-on-idle=false\nlock-after=false\n' >"$keyrings/login.keyring"
    touch "$dir/no-password"
    ;;
serve)
    [[ -e $dir/no-password ]] && exec gnome-keyring-daemon --foreground --components=secrets
    printf %s "$password" >"$dir/password"
    exec gnome-keyring-daemon --foreground --components=secrets --unlock <"$dir/password"
    ;;
prompter)
    # GCR_PERSIST keeps it from ending when idle, since this bus would not start it again.
    DISPLAY=$3 GCR_PERSIST=1 NO_AT_BRIDGE=1 exec /usr/libexec/gcr-prompter
    ;;
run)
    exec "${@:3}"
    ;;
lock)
    call org.freedesktop.secrets /org/freedesktop/secrets \
        org.freedesktop.Secret.Service.Lock "array:objpath:$collection"
    ;;
unlock)
    # What the PAM module sends at a desktop login: a credentials byte, then length, operation 1
    # and the password. The reply is a length and a result, which is 0 for success.
    python3 - "$dir/keyring/control" "$password" <<'EOF'
import socket, struct, sys

password = sys.argv[2].encode()
control = socket.socket(socket.AF_UNIX)
control.connect(sys.argv[1])
control.sendall(b"\0" + struct.pack(">III", 12 + len(password), 1, len(password)) + password)
sys.exit(struct.unpack(">II", control.recv(8, socket.MSG_WAITALL))[1])
EOF
    ;;
is-unlocked)
    # One with no password opens when it is first asked to.
    if [[ -e $dir/no-password ]]; then
        is_on_bus org.freedesktop.secrets
        secret-tool search --unlock service authd >/dev/null 2>&1
        exit
    fi
    [[ $(call org.freedesktop.secrets "$collection" org.freedesktop.DBus.Properties.Get \
        string:org.freedesktop.Secret.Collection string:Locked) == *false* ]]
    ;;
is-on-bus)
    is_on_bus org.freedesktop.secrets
    ;;
has-prompter)
    is_on_bus org.gnome.keyring.SystemPrompter
    ;;
replace)
    entry=$(secret-tool search service authd 2>&1 </dev/null | sed -n 's/^attribute.username = //p')
    exec secret-tool store --label authd service authd username "$entry"
    ;;
items)
    exec secret-tool search --all service authd
    ;;
*)
    echo "keyring.sh: unknown verb $verb" >&2
    exit 2
    ;;
esac
