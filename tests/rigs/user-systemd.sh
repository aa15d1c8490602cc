#!/bin/bash
# A real `systemd --user` for a user who exists only in private mount and cgroup namespaces. It needs
# root and cgroup v2, and leaves nothing on the machine.
#
#   user-systemd.sh machine DIR PROGRAMS   set up, print "ready", and end everything when stdin closes
#   user-systemd.sh manager DIR            run the user's manager in the foreground, as a login does
#   user-systemd.sh cron DIR COMMAND...    run a command with a bare environment
#   user-systemd.sh session DIR COMMAND... run a command as from the user's desktop
#
# The user's home is DIR/home, and the programs in PROGRAMS are first on their PATH.
set -euo pipefail

verb=$1
dir=$2
shift 2

uid=61234
runtime_dir=/run/user/$uid
cgroup=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)/$(basename "$dir")

join_cgroup() {
    echo $BASHPID >"$cgroup/$1/cgroup.procs"
}

# Takes variables, then a command.
become_user() {
    exec nsenter --target "$(<"$dir/holder")" --mount --cgroup \
        setpriv --reuid $uid --regid $uid --clear-groups \
        env --ignore-environment --chdir "$dir/home" HOME="$dir/home" PATH=/run/programs:/usr/bin:/bin "$@"
}

clean_up() {
    echo 1 >"$cgroup/cgroup.kill"
    while grep --quiet 'populated 1' "$cgroup/cgroup.events"; do sleep 0.05; done
    find "$cgroup" -depth -type d -delete
    rm -rf "$dir"
}

case $verb in
machine)
    chmod 755 "$dir"
    install -d -o $uid -g $uid "$dir/home"
    mkdir -p "$cgroup"/{holder,manager,commands}
    trap clean_up EXIT
    chown -R $uid "$cgroup/manager"

    # The cgroup that it starts in becomes the root of the new namespace.
    (join_cgroup . && exec unshare --mount --cgroup "$0" hold "$dir" "$1") &
    while read -r _; do :; done
    ;;
hold)
    join_cgroup holder
    # Through a descriptor, since the mounts below may cover its path.
    exec {programs}<"$1"
    mount -t tmpfs -o mode=755 none /run
    mkdir -p /run/systemd/system /run/programs
    mount --no-canonicalize --bind "/proc/self/fd/$programs" /run/programs
    install -d -m 700 -o $uid -g $uid $runtime_dir

    # The manager expects the unified hierarchy here.
    mount -t tmpfs none /sys/fs/cgroup
    mount -t cgroup2 none /sys/fs/cgroup

    (cat /etc/passwd && echo "authd-test:x:$uid:$uid::$dir/home:/bin/sh") >/run/passwd
    chmod 644 /run/passwd
    mount --bind /run/passwd /etc/passwd

    echo $$ >"$dir/holder"
    echo ready
    exec sleep infinity
    ;;
manager)
    join_cgroup manager
    become_user XDG_RUNTIME_DIR=$runtime_dir /usr/lib/systemd/systemd --user --log-target=console
    ;;
cron)
    join_cgroup commands
    become_user "$@"
    ;;
session)
    join_cgroup commands
    become_user XDG_RUNTIME_DIR=$runtime_dir DBUS_SESSION_BUS_ADDRESS=unix:path=$runtime_dir/bus "$@"
    ;;
*)
    echo "user-systemd.sh: unknown verb $verb" >&2
    exit 2
    ;;
esac
