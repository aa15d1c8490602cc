//! The MCP relay, `setup mcp` and `token --url`.

mod headers;
mod relay;
mod rig;
mod sdk;
mod setup;
