//! The examples in the help. Each is shown for every command that its line starts with.

/// What an example does, and its command line after `auth-client`.
pub(super) type Example = (&'static str, &'static str);

/// For the program as a whole.
pub(super) const FIRST_STEPS: &[Example] = &[
    ("Sign in; the first time, this asks where", "login"),
    ("Print a token for one API", "token --audience api"),
    ("Have git use your login", "setup git git.example.com"),
];

#[rustfmt::skip]
pub(super) const EXAMPLES: &[Example] = &[
    ("Sign in with a browser", "login"),
    ("Sign in from a machine that has no browser", "login corp --device"),
    ("Ask for one more scope, from now on", "login --scope reports"),
    ("Sign out everywhere", "logout --all"),
    ("Print the state for a script", "status --json"),
    ("Sign in from a test script", "dev-login --username alice --password-stdin"),
    ("Lock from a screen locker's hook", "lock --passphrase-stdin"),
    ("Unlock, typing the passphrase", "unlock"),

    ("Print a token for one org and API", "token --org acme --audience api"),
    ("Print a header for curl", "token --profile prod --format header"),
    ("Make sure that it lasts for a long job", "token --min-ttl 30m"),
    ("Give a command a token", "exec --env-var API_TOKEN -- terraform plan"),
    ("Lend a command one profile, and nothing else", "exec --only prod -- coding-agent"),
    ("Keep a token in a file", "watch --profile prod --file token.txt"),
    ("Show what is in an org's token", "info --org acme"),
    ("List the orgs at one provider", "orgs --provider corp"),
    ("List an org's workspaces", "workspaces --org acme"),
    ("Check that a token is for your API", "verify --audience api"),

    ("Use your login for a git host", "setup git git.example.com"),
    ("Put back what was there before", "setup git git.example.com --undo"),
    ("Use a profile for a registry", "setup docker registry.example.com --profile prod"),
    ("Use the ID token for the current context", "setup kubectl --id-token"),
    ("Use your login for a registry in cargo's config", "setup cargo corp"),
    ("Use your login for an index", "setup pip https://pypi.example.com/simple"),
    ("Use your login for an index", "setup uv https://pypi.example.com/simple"),
    ("Use your login for a registry", "setup pnpm https://npm.example.com"),
    ("Use your login for a module proxy", "setup go https://go.example.com"),
    ("Connect Codex to a server", "setup mcp https://mcp.example.com/mcp --client codex"),
    ("Make an AWS profile for a role", "setup aws dev --role-arn arn:aws:iam::111122223333:role/dev"),
    ("Print a role's credentials", "aws-credentials --role-arn arn:aws:iam::111122223333:role/dev"),
    ("Answer as the go command asks", "go-auth https://go.example.com https://go.example.com/app"),

    ("Add a provider by its issuer", "provider add corp https://sso.example.com --client-id cli"),
    ("Add a well-known provider", "provider add hub --preset github --client-id ID"),
    ("Change a key, and stay signed in", "provider set corp exchange.kind=refresh"),
    ("Go back to a key's default", "provider set corp --unset timeout"),
    ("Name an org, and make that the default", "profile add prod --org acme --default"),
    ("Use another org in one directory", "profile add lab --org beta --directory ~/lab"),
    ("Change a profile", "profile set prod --workspace dev"),
    ("Stop asking before its tokens are used", "profile set prod confirm=false"),
    ("Change the default", "profile use lab"),
    ("Edit the file; it is checked before it is saved", "config edit"),
    ("Check a file before you put it in place", "config check new.toml"),
    ("Load the completion in ~/.bashrc, inside source <(...)", "completions bash"),

    ("Look for faults", "doctor"),
    ("Show recent requests, and then new ones", "audit --since 10m --follow"),
    ("Start the daemon whenever you log in", "daemon install"),
    ("Stop it after an upgrade; the next command starts the new one", "daemon stop"),
];
