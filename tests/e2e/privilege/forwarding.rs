//! A restricted socket, forwarded by `ssh -R`.

use std::net::TcpStream;

use authd_testkit::{Home, Process, Sandbox, claims, free_port, program};

use super::lending;
use crate::common::{as_root, recipe};

/// Starts a real sshd on loopback. From then on, `ssh` in this home leads there whatever host it is given.
fn remote_host(home: &Home) -> Process {
    let (root, port) = (home.root().display(), free_port());
    for key in ["host-key", "user-key"] {
        home.command("ssh-keygen")
            .args(["-q", "-t", "ed25519", "-N", "", "-f", key])
            .ok();
    }
    home.write("remote/empty", "");
    let server = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {root}/host-key\nAuthorizedKeysFile {root}/user-key.pub\n\
         PidFile none\nStrictModes no\nUsePAM no\nPasswordAuthentication no\nPermitUserRC no\n\
         StreamLocalBindUnlink yes\nSetEnv HOME={root}/remote\n"
    );
    let client = format!(
        "HostName 127.0.0.1\nPort {port}\nIdentityFile {root}/user-key\nIdentitiesOnly yes\nBatchMode yes\n\
         StrictHostKeyChecking no\nUserKnownHostsFile {root}/known-hosts\n"
    );
    home.script(
        "bin/ssh",
        &format!(
            r#"exec /usr/bin/ssh -F {} "$@""#,
            home.write("ssh_config", client).display()
        ),
    );
    home.set_env(
        "PATH",
        format!("{root}/bin:{}", home.sh("echo $PATH").ok().line()),
    );

    // Its privilege separation needs this directory, which only a running service would have made.
    as_root("mkdir -p /run/sshd").ok();
    let mut sshd = home
        .command("/usr/sbin/sshd")
        .args(["-D", "-e", "-f"])
        .arg(home.write("sshd_config", server))
        .spawn();
    sshd.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
    sshd
}

#[test]
#[ignore = "needs OpenSSH; run tests/run"]
fn a_remote_host_with_no_config_gets_the_lent_profile_and_nothing_else() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let (_sshd, root) = (remote_host(&home), home.root().display());
    let remote = |command: &str| {
        home.command("ssh")
            .words(&format!(
                "-R {root}/remote/authd.sock:{root}/box/authd.sock build.example.com"
            ))
            .arg(format!(
                "env -i AUTHD_SOCK={root}/remote/authd.sock {} {command}",
                program("auth-client").display()
            ))
    };
    assert_eq!(claims(&remote("token").ok().line())["org_id"], "acme");
    remote("token --org beta").fails(4, "restricted");
    remote("logout").fails(4, "restricted");
    home.client("audit --json").ok().prints("/ssh\"");
}

#[test]
#[ignore = "needs OpenSSH; run tests/run"]
fn the_manuals_recipe_lends_a_profile_to_a_remote_shell() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let _sshd = remote_host(&home);
    let typed = format!(
        "{0} token; {0} token --profile payroll\n",
        program("auth-client").display()
    );
    home.sh(&recipe("SSH"))
        .stdin(typed)
        .ok()
        .prints(&home.token("--profile prod"))
        .says("restricted");
}
