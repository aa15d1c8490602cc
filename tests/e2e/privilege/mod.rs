//! Least privilege: restricted sockets, confirmation, the lock, the audit log and the hook.

mod audit;
mod confirm;
mod exec_only;
mod forwarding;
mod guarded_claims;
mod hook;
mod lock;
mod long_audit;
mod restricted;

use authd_testkit::{Cmd, Home, Sandbox};

/// `prod` is lent through the socket `box`, and `payroll` is not.
const CONFIG: &str = "
[profile.prod]
provider = 'corp'
org = 'acme'
audience = 'api'
workspace = 'live'
directories = '~/src'

[profile.payroll]
provider = 'corp'
org = 'beta'

[host.'git.example.com']
profile = 'prod'

[host.'payroll.example.com']
profile = 'payroll'

[socket.box]
path = '~/box/authd.sock'
profiles = ['prod']
";

/// A signed-in home with [`CONFIG`], followed by `more`.
fn lending(sandbox: &Sandbox, more: &str) -> Home {
    Home::signed_in(sandbox, &format!("{CONFIG}{more}"))
}

/// One of our programs on the socket `box`, with no home to fall back on.
fn boxed(home: &Home, program: &str, words: &str) -> Cmd {
    home.program(program, words)
        .env("AUTHD_SOCK", home.path("box/authd.sock"))
        .env_remove("AUTHD_HOME")
        .env_remove("HOME")
}

fn git_request(host: &str) -> String {
    format!("protocol=https\nhost={host}\n\n")
}
