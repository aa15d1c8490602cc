//! `orgs` and `workspaces`.

use authd_proto::{Result, v1};
use serde_json::{Value, json};

use super::flags::SelectionArgs;
use super::output::{or_null, print_json, print_table, say};
use crate::Client;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub(super) async fn orgs(args: Args, client: &Client) -> Result<()> {
    let selection = selection(args.selection, client)?;
    let listing = client.rpc().await?.list_orgs(selection).await?;

    show(listing.into_inner(), "orgs", args.json)
}

pub(super) async fn workspaces(args: Args, client: &Client) -> Result<()> {
    let selection = selection(args.selection, client)?;
    let listing = client.rpc().await?.list_workspaces(selection).await?;

    show(listing.into_inner(), "workspaces", args.json)
}

fn selection(args: SelectionArgs, client: &Client) -> Result<v1::Selection> {
    let request = client.wire_request(args.into())?;
    Ok(request.selection.unwrap_or_default())
}

fn show(listing: v1::Listing, what: &str, as_json: bool) -> Result<()> {
    if as_json {
        return print_json(&listing.entries.iter().map(to_json).collect());
    }
    if listing.entries.is_empty() {
        say(format!("{} lists no {what} for you", listing.provider));
        return Ok(());
    }

    let rows = listing.entries.into_iter().map(to_row);
    print_table(["ID", "SLUG", "NAME", "ROLES"], rows)
}

fn to_row(entry: v1::ListingEntry) -> [String; 4] {
    [entry.id, entry.slug, entry.name, entry.roles.join(",")]
}

fn to_json(entry: &v1::ListingEntry) -> Value {
    json!({
        "id": entry.id,
        "slug": or_null(&entry.slug),
        "name": or_null(&entry.name),
        "roles": entry.roles,
    })
}
