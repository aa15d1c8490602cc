//! The team-side service that mints org-scoped tokens.
