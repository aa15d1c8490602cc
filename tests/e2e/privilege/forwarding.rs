//! A restricted socket, forwarded by `ssh -R`.

use std::net::TcpStream;

use authd_testkit::{Sandbox, claims, free_port, is_root, program};

use super::lending;

#[test]
#[ignore = "needs OpenSSH; run tests/run"]
fn a_remote_host_with_no_config_gets_the_lent_profile_and_nothing_else() {
    let sandbox = Sandbox::start();
    let home = lending(&sandbox, "");
    let (root, port) = (home.root().display(), free_port());
    for key in ["host-key", "user-key"] {
        home.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", key]).ok();
    }
    let settings = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {root}/host-key\nAuthorizedKeysFile {root}/user-key.pub\n\
         PidFile none\nStrictModes no\nUsePAM no\nPasswordAuthentication no\nPermitUserRC no\n\
         StreamLocalBindUnlink yes\nSetEnv HOME={root}/remote\n"
    );
    if is_root() {
        // Its privilege separation needs this directory, which only a running service would have made.
        std::fs::create_dir_all("/run/sshd").unwrap();
    }
    let mut sshd = home
        .command("/usr/sbin/sshd")
        .args(["-D", "-e", "-f"])
        .arg(home.write("sshd_config", settings))
        .spawn();
    sshd.wait_until_ready(|| TcpStream::connect(("127.0.0.1", port)).is_ok());

    home.write("remote/empty", "");
    let remote = |command: &str| {
        home.command("ssh")
            .words(&format!("-F none -i user-key -p {port} -o IdentitiesOnly=yes -o BatchMode=yes -o ExitOnForwardFailure=yes"))
            .words(&format!("-o StrictHostKeyChecking=no -o UserKnownHostsFile={root}/known-hosts"))
            .words(&format!("-R {root}/remote/authd.sock:{root}/box/authd.sock 127.0.0.1"))
            .arg(format!("env -i AUTHD_SOCK={root}/remote/authd.sock {} {command}", program("auth-client").display()))
    };
    assert_eq!(claims(&remote("token").ok().line())["org_id"], "acme");
    remote("token --org beta").fails(4, "restricted");
    remote("logout").fails(4, "restricted");
    home.client("audit --json").ok().prints("/ssh\"");
}
