//! JWT validation against trusted issuers, with a JWKS cache.
