//! The engine and other pure logic, in virtual time. These tests start no process and need no tool.

mod backend;
mod capture;
mod config;
mod dialogue;
mod ha;
mod layers;
mod m3ua;
mod mtp;
mod network;
mod observe;
mod routing;
mod sccp;
mod service;
mod simulation;
mod transform;
mod worker;
