//! A blank value never passes for one that is not set, whichever client sends it.

use authd_client::{Address, Client, Reason, v1};
use authd_testkit::{Home, Sandbox};

use crate::common::runtime;

#[test]
fn the_daemon_refuses_a_blank_value_in_any_field() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(&sandbox, "");
    let edits: [fn(&mut v1::Selection); 8] = [
        |selection| selection.profile = " ".into(),
        |selection| selection.provider = " ".into(),
        |selection| selection.org = "\u{a0}".into(),
        |selection| selection.workspace = "\t".into(),
        |selection| selection.audience = " ".into(),
        |selection| selection.resource = " ".into(),
        |selection| selection.scopes = vec!["read".into(), ",".into()],
        |selection| selection.ambient.get_or_insert_default().org = " ".into(),
    ];

    runtime().block_on(async {
        let mut daemon = Client::at(Address::new(home.socket()).unwrap())
            .rpc()
            .await
            .unwrap();
        for edit in edits {
            let mut request = v1::GetTokenRequest::default();
            edit(request.selection.get_or_insert_default());

            let error = authd_client::Error::from(daemon.get_token(request).await.unwrap_err());
            assert_eq!(error.reason(), Reason::Usage, "{error}");
        }

        let profile = v1::Profile {
            name: "prod".into(),
            org: " ".into(),
            ..v1::Profile::default()
        };
        let added = daemon
            .add_profile(v1::AddProfileRequest {
                profile: Some(profile),
            })
            .await;
        assert!(added.unwrap_err().message().contains("blank"));
    });
}

#[test]
fn a_profile_with_a_blank_org_gives_no_token_and_spoils_no_other() {
    let sandbox = Sandbox::start();
    let home = Home::signed_in(
        &sandbox,
        "[profile.prod]\norg = ''\n[profile.dev]\norg = 'acme'",
    );

    home.client("token --profile prod")
        .fails(2, "`org` of profile `prod` is blank");
    home.client("exec --only prod -- auth-client token")
        .fails(2, "is blank")
        .lacks("eyJ");
    home.token("--profile dev");
}
