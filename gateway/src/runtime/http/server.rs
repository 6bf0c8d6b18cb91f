//! Accepts the admin port's connections, for one request each.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::{Extension, Router};
use capgate_engine::observe::Counter;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinHandle};

/// This limit and the timeout keep idle clients from using up the descriptors that links need.
const MAX_CONNECTIONS: usize = 128;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// The limits on the head and the body bound the memory that unfinished requests take.
const MAX_HEAD_LEN: usize = 32 << 10;
const MAX_BODY_LEN: usize = 128 << 10;

pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A handle on a client's connection, by which a handler can keep it open for longer or close it.
#[derive(Clone, Default)]
pub(in crate::runtime) struct Connection(Arc<ConnectionState>);

#[derive(Default)]
struct ConnectionState {
    is_long_request: AtomicBool,
    task: OnceLock<AbortHandle>,
}

impl Connection {
    /// Exempts the connection from the request timeout, and makes it the last to be evicted for a newer one.
    pub(in crate::runtime) fn allow_long_request(&self) {
        self.0.is_long_request.store(true, Relaxed);
    }

    /// Closes the connection, and returns whether it was still open.
    pub(in crate::runtime) fn close(&self) -> bool {
        self.0.task.get().filter(|task| !task.is_finished()).map(AbortHandle::abort).is_some()
    }

    /// Starts the task that serves the connection.
    pub(in crate::runtime) fn spawn(
        &self,
        serve: impl Future<Output = ()> + Send + 'static,
    ) -> JoinHandle<()> {
        let task = tokio::spawn(serve);
        self.0.task.get_or_init(|| task.abort_handle());
        task
    }

    fn is_long_request(&self) -> bool {
        self.0.is_long_request.load(Relaxed)
    }
}

pub(super) async fn serve(listener: TcpListener, router: Router, evictions: Arc<Counter>) {
    let router = router.layer(DefaultBodyLimit::max(MAX_BODY_LEN));
    // The open connections are listed with the oldest first.
    let mut open: Vec<(Connection, JoinHandle<()>)> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        open.retain(|(_, task)| !task.is_finished());
        // If the new connection had to wait, idle clients could make a health check fail and have a healthy
        // gateway restarted.
        if open.len() == MAX_CONNECTIONS {
            evictions.increment();
            let oldest_short = open.iter().position(|(connection, _)| !connection.is_long_request());
            let (_, task) = open.remove(oldest_short.unwrap_or(MAX_CONNECTIONS - 1));
            task.abort();
            // Waiting for the task frees its descriptor, and lets the other connections run.
            let _ = task.await;
        }
        let connection = Connection::default();
        let task = connection.spawn(answer(stream, router.clone(), connection.clone()));
        open.push((connection, task));
    }
}

async fn answer(stream: TcpStream, router: Router, connection: Connection) {
    let service = TowerToHyperService::new(router.layer(Extension(connection.clone())));
    let mut serving = std::pin::pin!(
        http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEAD_LEN)
            .serve_connection(TokioIo::new(stream), service)
    );
    // If the connection fails, the client reports that.
    if tokio::time::timeout(REQUEST_TIMEOUT, &mut serving).await.is_err() && connection.is_long_request() {
        let _ = serving.await;
    }
}
