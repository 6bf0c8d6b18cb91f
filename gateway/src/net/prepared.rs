//! A link's settings once all that could fail about them has been tried.

use std::io;

use socket2::Socket;
use tracing::warn;

use super::{Endpoint, Settings, socket};

pub struct Prepared {
    pub(super) settings: Settings,
    pub(super) listener: Option<Socket>,
    endpoint: Endpoint,
}

impl Prepared {
    /// If one of `leaving` listens at the same endpoint, its socket is shared, as it could not be bound
    /// again.
    pub fn new<'a>(settings: &Settings, mut leaving: impl Iterator<Item = &'a Self>) -> io::Result<Self> {
        let (listener, endpoint) = match settings {
            Settings::Listen { local, timers, .. } => {
                let listener =
                    match leaving.find_map(|old| old.listener.as_ref().filter(|_| old.endpoint == *local)) {
                        Some(bound) => socket::configure(bound, local.transport(), timers)
                            .and_then(|()| bound.try_clone())?,
                        None => socket::listen(local, timers)?,
                    };
                let port = listener.local_addr()?.as_socket().map_or(0, |address| address.port());
                (Some(listener), local.with_port(port))
            }
            // A missing protocol or the lack of any local address is reported now, not at every attempt.
            Settings::Dial { remote, local, timers, .. } => {
                socket::prepare(remote, local.as_ref(), timers).map(|_| (None, remote.clone()))?
            }
        };
        if let (_, Some(local), _) = settings.sockets()
            && local.is_multihomed()
        {
            for address in socket::missing_addresses(local) {
                warn!(%address, endpoint = %local, "local address is missing; the link uses its others");
            }
        }
        Ok(Self { settings: settings.clone(), listener, endpoint })
    }

    /// With the port in use.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        let listener = self.listener.as_ref().map(Socket::try_clone).transpose()?;
        Ok(Self { settings: self.settings.clone(), listener, endpoint: self.endpoint.clone() })
    }
}
