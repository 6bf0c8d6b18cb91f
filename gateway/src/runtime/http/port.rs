//! The listening socket of the admin port, which a reload can move to another address.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use axum::{Extension, Router};
use capgate_engine::observe::Counter;
use tokio::net::{TcpListener, UnixListener};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::{config_file, server};
use crate::runtime::sync::lock;

/// The `admin.listen` under which a request's connection was accepted.
#[derive(Clone, Copy)]
pub(in crate::runtime) struct AcceptedAt(pub SocketAddr);

pub(in crate::runtime) struct Port {
    runtime: Handle,
    router: Router,
    evictions: Arc<Counter>,
    server: Mutex<Option<JoinHandle<()>>>,
    /// The address that the listener is bound to, with the port number in use.
    bound: Arc<Mutex<Option<SocketAddr>>>,
}

impl Port {
    pub(in crate::runtime) fn new(runtime: Handle, router: Router, evictions: Arc<Counter>) -> Self {
        Self { runtime, router, evictions, server: Mutex::default(), bound: Arc::default() }
    }

    /// Starts to serve `listener`. `configured` is the `admin.listen` that it was bound to.
    pub(in crate::runtime) fn serve(
        &self,
        listener: std::net::TcpListener,
        configured: SocketAddr,
    ) -> io::Result<()> {
        let _context = self.runtime.enter();
        listener.set_nonblocking(true)?;
        *lock(&self.bound) = Some(listener.local_addr()?);
        let router = self.router.clone().layer(Extension(AcceptedAt(configured)));
        let serve = server::serve(TcpListener::from_std(listener)?, router, self.evictions.clone());
        *lock(&self.server) = Some(tokio::spawn(serve));
        Ok(())
    }

    /// Tells the port's address to local clients that know only the configuration file at `path`.
    pub(in crate::runtime) fn announce(&self, path: &Path) -> io::Result<()> {
        let (_context, listener, bound) =
            (self.runtime.enter(), config_file::listen(path)?, self.bound.clone());
        listener.set_nonblocking(true)?;
        let listener = UnixListener::from_std(listener)?;
        tokio::spawn(async move {
            loop {
                match listener.accept().await.and_then(|(stream, _)| stream.into_std()) {
                    Ok(mut stream) => {
                        let address = lock(&bound).map(|it| it.to_string()).unwrap_or_default();
                        // If the write fails, the client reports that.
                        let _ = io::Write::write_all(&mut stream, address.as_bytes());
                    }
                    Err(_) => tokio::time::sleep(server::ACCEPT_PAUSE).await,
                }
            }
        });
        Ok(())
    }

    /// Moves the port to `new`, or leaves it at `old` if it cannot listen there. The old socket is closed
    /// first, because the two addresses may overlap, as `127.0.0.1` and `0.0.0.0` do. Requests that are being
    /// answered continue.
    pub(in crate::runtime) fn move_to(&self, old: SocketAddr, new: SocketAddr) -> Result<()> {
        let (server, bound) = (lock(&self.server).take(), lock(&self.bound).unwrap_or(old));
        if let Some(server) = server {
            server.abort();
            let _cancelled = self.runtime.block_on(server);
        }
        let listen = |address, configured| self.serve(std::net::TcpListener::bind(address)?, configured);
        listen(new, new).or_else(|error| {
            listen(bound, old)
                .with_context(|| format!("[admin] can listen neither on {new} nor on {old}"))?;
            Err(error).with_context(|| format!("[admin] cannot listen on {new}"))
        })
    }
}
