//! The one table that says what an error response means, by its status and its endpoint.

use std::time::Duration;

use super::{Failure, Outage, Refusal};

/// The endpoints at which the same response means different things.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    /// The token endpoint, sent a refresh token.
    Refresh,
    /// The token endpoint, sent an RFC 8693 exchange.
    TokenExchange,
    /// A service that mints org tokens.
    OrgExchange,
    /// The token endpoint, polled for a device login.
    DevicePoll,
    Other,
}

/// A response that is not a success.
pub(super) struct ErrorResponse {
    pub refusal: Refusal,
    pub is_web_page: bool,
    pub retry_after: Option<Duration>,
}

impl ErrorResponse {
    pub(super) fn classify(self, endpoint: Endpoint) -> Failure {
        use Endpoint::{DevicePoll, OrgExchange, Refresh, TokenExchange};

        let Refusal {
            status,
            code,
            description,
        } = &self.refusal;
        let outage = match (endpoint, status, code.as_str()) {
            (DevicePoll, _, "authorization_pending" | "slow_down") => {
                return Failure::Refused(self.refusal);
            }

            // The request was turned away before anything was done about it.
            (_, 429, _) | (_, _, "slow_down") => Outage::RateLimit,
            (_, 503, _) => Outage::Overload,

            // The provider may have acted on the request, and its answer is lost.
            (_, 502 | 504, _) if self.retry_after.is_none() => {
                return Failure::NoReply(format!("a gateway answered HTTP {status}"));
            }
            (Refresh, 200..300, _) if self.is_web_page => return Failure::NoReply(self.cause()),

            // The provider is failing, or something else has answered in its place.
            (_, 300..400 | 407 | 408 | 425 | 500.., _)
            | (_, _, "temporarily_unavailable" | "server_error")
            | (Refresh, 402.., "")
            | (TokenExchange, 404 | 405 | 410 | 421, "") => Outage::Other,
            (OrgExchange, 404 | 405 | 410 | 421, "") if description.is_empty() => Outage::Other,
            _ if self.is_web_page => Outage::Other,

            _ => return Failure::Refused(self.refusal),
        };

        Failure::Unavailable {
            outage,
            cause: self.cause(),
            retry_after: self.retry_after,
        }
    }

    fn cause(&self) -> String {
        let Refusal { status, code, .. } = &self.refusal;
        if (300..400).contains(status) {
            format!("it sent a redirect (HTTP {status}), which is never followed with a secret")
        } else if self.is_web_page {
            format!("a web page came back (HTTP {status}), perhaps from a proxy or portal")
        } else if code.is_empty() {
            self.refusal.to_string()
        } else {
            format!("HTTP {status}, {}", self.refusal)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Endpoint::{DevicePoll, OrgExchange, Other, Refresh, TokenExchange};
    use super::*;

    #[test]
    fn each_response_has_one_meaning_at_each_endpoint() {
        for (endpoint, status, code, description, expected) in [
            (DevicePoll, 429, "slow_down", "", "refused"),
            (DevicePoll, 428, "authorization_pending", "", "refused"),
            (OrgExchange, 429, "slow_down", "", "RateLimit"),
            (Refresh, 400, "slow_down", "", "RateLimit"),
            (Refresh, 503, "invalid_grant", "", "Overload"),
            (Refresh, 500, "", "", "Other"),
            (Refresh, 504, "", "", "unknown"),
            (Refresh, 403, "", "", "Other"),
            (Refresh, 401, "", "", "refused"),
            (TokenExchange, 404, "", "no route", "Other"),
            (TokenExchange, 403, "", "", "refused"),
            (OrgExchange, 404, "", "", "Other"),
            (OrgExchange, 404, "", "no such org", "refused"),
            (Other, 404, "", "", "refused"),
        ] {
            let response = ErrorResponse {
                refusal: Refusal {
                    status,
                    code: code.into(),
                    description: description.into(),
                },
                is_web_page: false,
                retry_after: None,
            };
            let meaning = match response.classify(endpoint) {
                Failure::Refused(_) => "refused".to_owned(),
                Failure::Unavailable { outage, .. } => format!("{outage:?}"),
                _ => "unknown".to_owned(),
            };
            assert_eq!(meaning, expected, "{endpoint:?} {status} {code}");
        }
    }
}
