//! capgate against outside tools and the corpus. A test that lacks its tool says that it is skipped.

mod backend;
mod capture;
mod cluster;
mod config;
mod decode;
mod deploy;
mod mirror;
mod net;
mod network;
mod observe;
mod replay;
mod routing;
mod runtime;
mod service;
mod sim;
mod state;
mod transform;
