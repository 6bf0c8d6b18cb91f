//! The real binary, over real sockets. These tests need no other program.

mod backend;
mod cli;
mod cluster;
mod config;
mod decode;
mod dialogue;
mod mirror;
mod mtp;
mod net;
mod network;
mod replay;
mod routing;
mod runtime;
mod sccp;
mod service;
mod state;
mod transform;
