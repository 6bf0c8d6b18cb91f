//! Tries everything about a link's sockets that can fail, before a start or a reload commits to the link.

use std::io;

use socket2::Socket;
use tracing::warn;

use super::{Endpoint, Settings, socket};

/// The settings of a link, with its bound socket if it listens.
pub struct Prepared {
    settings: Settings,
    listener: Option<Socket>,
    endpoint: Endpoint,
}

impl Prepared {
    /// Binds or tests the link's socket. If one of the `replaced` links listens at the same endpoint, its
    /// socket is shared, because that endpoint could not be bound again.
    pub fn new<'a>(settings: &Settings, mut replaced: impl Iterator<Item = &'a Self>) -> io::Result<Self> {
        let (listener, endpoint) = match settings {
            Settings::Listen { local, timers, .. } => {
                let listener =
                    match replaced.find_map(|old| old.listener.as_ref().filter(|_| old.endpoint == *local)) {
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

    /// Returns the link's endpoint, with the port that the kernel has chosen if the settings had port 0.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(super) fn into_parts(self) -> (Settings, Option<Socket>) {
        (self.settings, self.listener)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        let listener = self.listener.as_ref().map(Socket::try_clone).transpose()?;
        Ok(Self { settings: self.settings.clone(), listener, endpoint: self.endpoint.clone() })
    }
}
