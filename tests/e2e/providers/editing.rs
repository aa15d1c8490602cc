//! Commands that change `config.toml`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use authd_testkit::{Home, Idp, Sandbox, claims};

#[test]
fn adding_and_removing_leaves_the_file_as_it_was() {
    let sandbox = Sandbox::start();
    for line_ending in ["\n", "\r\n"] {
        let home = Home::new();
        let original = format!(
            "# mine\n\n{}timeout   = 9 # slow link\n# the end\n",
            sandbox.provider_table("corp")
        );
        let original = original.replace('\n', line_ending);
        home.set_config(&original);
        home.client("provider add other --client-id cli")
            .arg(sandbox.issuer())
            .ok();
        home.client(
            "profile add a --provider other --org acme --scope read --directory src --confirm",
        )
        .ok();
        let profile = &home.client("profile list --json").ok().json()[0];
        assert_eq!(
            [&profile["provider"], &profile["org"], &profile["scopes"][0]],
            ["other", "acme", "read"]
        );
        assert!(
            profile["directories"][0]
                .as_str()
                .unwrap()
                .ends_with("/src")
                && profile["confirm"] == true
        );

        home.client("provider remove other")
            .fails(2, "used by profile `a`");
        home.client("profile remove a").ok();
        home.client("provider remove other").ok();
        assert_eq!(home.config(), original);
    }
}

#[test]
fn profile_use_sets_the_default_and_removal_clears_it() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.client("profile add a --org acme --default").ok();
    home.client("profile add b --org beta").ok();
    home.client("profile add b --org acme")
        .fails(2, "already exists");
    assert_eq!(claims(&home.token(""))["org_id"], "acme");
    home.client("profile use b").ok();
    assert_eq!(claims(&home.token(""))["org_id"], "beta");
    home.client("profile use c").fails(2, "a, b");
    home.client("profile remove b").ok();
    assert!(claims(&home.token(""))["org_id"].is_null());
}

#[test]
fn removing_a_provider_signs_out_of_it() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    home.client("provider remove corp").ok();
    assert_eq!(sandbox.live_logins(), 0);
    assert!(
        home.files_containing(&sandbox.refresh_tokens()[0])
            .is_empty()
    );
}

#[test]
fn a_second_provider_does_not_change_what_existing_commands_mean() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "[profile.a]\norg = 'acme'");
    home.client("provider add other --client-id cli")
        .arg(sandbox.issuer())
        .ok();
    assert_eq!(claims(&home.token("--profile a"))["org_id"], "acme");
}

#[test]
fn a_linked_file_stays_linked_and_keeps_its_mode() {
    let (sandbox, home) = (Sandbox::start(), Home::new());
    let real = home.write("dotfiles/authd.toml", sandbox.provider_table("corp"));
    fs::set_permissions(&real, fs::Permissions::from_mode(0o644)).unwrap();
    symlink(&real, home.config_path()).unwrap();
    home.client("profile add a").ok();
    assert!(
        home.config_path().is_symlink()
            && fs::read_to_string(&real).unwrap().contains("[profile.a]")
    );
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o644);
}

#[test]
fn edits_at_the_same_time_all_land_and_a_broken_file_is_left_alone() {
    let home = Home::with_provider(&Sandbox::start(), "");
    let mut edits: Vec<_> = (0..20)
        .map(|n| home.client(&format!("profile add p{n}")).spawn())
        .collect();
    for edit in &mut edits {
        edit.wait().ok();
    }
    assert_eq!(
        home.client("profile list --json")
            .ok()
            .json()
            .as_array()
            .unwrap()
            .len(),
        20
    );

    home.set_config("[provider\n");
    home.client("profile add late").fails(2, "line 1");
    assert_eq!(home.config(), "[provider\n");
}

#[test]
fn an_edit_that_would_damage_a_comment_is_refused() {
    let home = Home::with_provider(&Sandbox::start(), "");
    let original = [b"# caf\xe9\n", home.config().as_bytes()].concat();
    home.set_config(&original);
    home.client("profile add a")
        .fails(2, "save the file as UTF-8");
    assert_eq!(fs::read(home.config_path()).unwrap(), original);
}

#[test]
fn a_host_keeps_the_profile_that_was_the_default_when_it_was_set_up() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        "[profile.a]\norg = 'acme'\n[profile.b]\norg = 'beta'\n[default]\nprofile = 'a'",
    );
    home.client("setup docker registry.example.com").ok();
    home.client("profile use b").ok();
    home.program("docker-credential-authd", "get")
        .stdin("registry.example.com")
        .ok()
        .prints(&home.token("--profile a"));
    home.client("profile remove a")
        .fails(2, "registry.example.com");
}
