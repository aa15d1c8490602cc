//! Finding a person's groups: in the token, in an ID token inside it, or at userinfo.

use serde_json::Value;

use crate::claims::{client_of, distinct};
use crate::identity::subject_of;
use crate::issuer::Issuer;
use crate::token::Signed;
use crate::{Claims, JsonObject, Rejection, claim, names, unix_now};

/// The groups of a verified token's subject. Without `userinfo_token`, userinfo is not asked.
///
/// The first source that has the claim decides, even with an empty list, unless the table merges
/// userinfo's groups in.
pub(crate) async fn find_groups(
    issuer: &Issuer,
    claims: &Claims,
    userinfo_token: Option<&str>,
) -> Result<Vec<String>, Rejection> {
    let search = Search {
        issuer,
        subject: subject_of(claims)?,
    };

    let carried = search.in_token(claims).await?;
    let is_settled = carried.is_some() && !issuer.trust.merge_userinfo_groups;
    let mut groups = carried.unwrap_or_default();

    if let Some(token) = userinfo_token
        && issuer.trust.asks_userinfo()
        && !is_settled
    {
        groups.extend(search.at_userinfo(token).await?);
    }
    Ok(distinct(groups))
}

/// A search for one person's groups.
struct Search<'a> {
    issuer: &'a Issuer,
    subject: String,
}

impl Search<'_> {
    async fn in_token(&self, claims: &Claims) -> Result<Option<Vec<String>>, Rejection> {
        if let Some(groups) = self.read(claims) {
            return Ok(Some(groups));
        }

        match self.nested_id_token(claims).await {
            Ok(nested) => Ok(self.read(&nested)),
            Err(rejection) if rejection.is_temporary() => Err(rejection),
            Err(_) => Ok(None),
        }
    }

    async fn at_userinfo(&self, token: &str) -> Result<Vec<String>, Rejection> {
        let reply = self.issuer.userinfo(token).await;
        let reply = reply.map_err(Rejection::UserinfoUnavailable)?;
        Ok(reply
            .and_then(|reply| self.read(&reply))
            .unwrap_or_default())
    }

    /// The groups in `source`, if it has the claim and is about this person.
    fn read(&self, source: &JsonObject) -> Option<Vec<String>> {
        if subject_of(source).ok()? != self.subject {
            return None;
        }

        let path = self.issuer.trust.groups_claim.as_deref();
        claim(source, path.unwrap_or("groups")).map(names)
    }

    async fn nested_id_token(&self, outer: &Claims) -> Result<Claims, Rejection> {
        let trust = &self.issuer.trust;
        let path = trust.id_token_claim.as_deref().unwrap_or("id_token");
        let text = claim(outer, path).and_then(Value::as_str);
        let nested = Signed::parse(text.unwrap_or_default())?;

        // An ID token's audience is the client that the outer token was issued to.
        let mut audiences = trust.accepted_audiences();
        audiences.extend(client_of(outer).map(str::to_owned));
        let checks = self.issuer.checks(&audiences);
        checks.apply(&nested.unverified.claims, unix_now())?;

        self.issuer.check_signature(&nested).await?;
        Ok(nested.unverified.claims)
    }
}
