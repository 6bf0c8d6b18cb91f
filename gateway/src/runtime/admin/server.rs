//! Accepts the admin port's connections, for one request each.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinHandle};

use capgate_engine::observe::Counter;

/// These two keep idle clients from using up the descriptors that links need.
const MAX_CONNECTIONS: usize = 128;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// These two bound the memory that unfinished requests take.
const MAX_HEAD_LEN: usize = 32 << 10;
const MAX_BODY_LEN: usize = 128 << 10;

pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Decides how long a connection may stay open.
#[derive(Clone, Default)]
pub(super) struct Deadline(Arc<Connection>);

#[derive(Default)]
struct Connection {
    is_lifted: AtomicBool,
    task: OnceLock<AbortHandle>,
}

impl Deadline {
    /// Keeps the connection beyond the request timeout, and makes it the last to make way for a newer one.
    pub(super) fn lift(&self) {
        self.0.is_lifted.store(true, Relaxed);
    }

    /// Closes the connection, and tells whether it was still open.
    pub(super) fn expire(&self) -> bool {
        self.0.task.get().filter(|task| !task.is_finished()).map(AbortHandle::abort).is_some()
    }

    /// Starts the task that serves the connection.
    pub(super) fn watch(&self, serve: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        let task = tokio::spawn(serve);
        self.0.task.get_or_init(|| task.abort_handle());
        task
    }

    fn is_lifted(&self) -> bool {
        self.0.is_lifted.load(Relaxed)
    }
}

pub(super) async fn serve(listener: TcpListener, router: Router, evictions: Arc<Counter>) {
    let router = router.layer(DefaultBodyLimit::max(MAX_BODY_LEN));
    // The oldest first.
    let mut open: Vec<(Deadline, JoinHandle<()>)> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        open.retain(|(_, task)| !task.is_finished());
        // If the new one waited, idle clients could fail a health check and have a sound gateway restarted.
        if open.len() == MAX_CONNECTIONS {
            evictions.increment();
            let oldest_unlifted = open.iter().position(|(deadline, _)| !deadline.is_lifted());
            let (_, task) = open.remove(oldest_unlifted.unwrap_or(MAX_CONNECTIONS - 1));
            task.abort();
            // This frees its descriptor, and gives the others their turn.
            let _ = task.await;
        }
        let deadline = Deadline::default();
        let task = deadline.watch(answer(stream, router.clone(), deadline.clone()));
        open.push((deadline, task));
    }
}

async fn answer(stream: TcpStream, router: Router, deadline: Deadline) {
    let service = TowerToHyperService::new(router.layer(Extension(deadline.clone())));
    let mut connection = std::pin::pin!(
        http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEAD_LEN)
            .serve_connection(TokioIo::new(stream), service)
    );
    // A client's failure is the client's to report.
    if tokio::time::timeout(REQUEST_TIMEOUT, &mut connection).await.is_err() && deadline.is_lifted() {
        let _ = connection.await;
    }
}
