//! Renders the answers that can be long. They are rendered one at a time and off the thread that answers
//! health checks, and the memory that slow clients can hold is bounded.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Instant;

use bytes::Bytes;
use capgate_engine::observe::Counter;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::response::ApiError;
use crate::runtime::http::Connection;

/// The limit on the total size of the pages before the latest. Beyond it, the clients of the oldest page are
/// disconnected.
const MAX_EARLIER_BYTES: usize = 40 << 20;

/// The pages of one HTTP route.
pub(super) struct Pages {
    /// The pages that clients may still be reading, the oldest first. The lock is held while a page is
    /// rendered.
    held: Arc<Mutex<VecDeque<HeldPage>>>,
    evictions: Arc<Counter>,
}

struct HeldPage {
    started: Instant,
    text: Weak<String>,
    clients: Vec<Connection>,
}

/// Lets the bodies of several responses share one text.
struct SharedText(Arc<String>);

impl AsRef<[u8]> for SharedText {
    fn as_ref(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl Pages {
    pub(super) fn new(evictions: Arc<Counter>) -> Self {
        Self { held: Arc::default(), evictions }
    }

    /// Renders a page that is the same for every client. Clients that have waited together share one copy.
    pub(super) async fn render_shared(
        &self,
        client: Connection,
        render: impl FnOnce() -> Result<String, ApiError> + Send + 'static,
    ) -> Result<Bytes, ApiError> {
        let (asked, mut held) = (Instant::now(), self.held.clone().lock_owned().await);
        if let Some(latest) = held.back_mut().filter(|latest| latest.started > asked)
            && let Some(text) = latest.text.upgrade()
        {
            latest.clients.push(client);
            return Ok(Bytes::from_owner(SharedText(text)));
        }
        self.add(held, client, render).await
    }

    /// Renders a page that depends on the request.
    pub(super) async fn render(
        &self,
        client: Connection,
        render: impl FnOnce() -> Result<String, ApiError> + Send + 'static,
    ) -> Result<Bytes, ApiError> {
        self.add(self.held.clone().lock_owned().await, client, render).await
    }

    async fn add(
        &self,
        held: OwnedMutexGuard<VecDeque<HeldPage>>,
        client: Connection,
        render: impl FnOnce() -> Result<String, ApiError> + Send + 'static,
    ) -> Result<Bytes, ApiError> {
        let started = Instant::now();
        // The lock moves to the blocking task, because that task keeps running when its client disconnects.
        let (text, mut held) = tokio::task::spawn_blocking(move || (render(), held)).await?;
        let text = Arc::new(text?);
        held.retain(|page| page.text.strong_count() > 0);
        while held.iter().filter_map(|page| Some(page.text.upgrade()?.len())).sum::<usize>()
            > MAX_EARLIER_BYTES
            && let Some(oldest) = held.pop_front()
        {
            self.evictions.add(oldest.clients.iter().filter(|client| client.close()).count() as u64);
        }
        held.push_back(HeldPage { started, text: Arc::downgrade(&text), clients: vec![client] });
        Ok(Bytes::from_owner(SharedText(text)))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tokio::task::{JoinHandle, yield_now};

    use super::*;

    fn with_pages<F: Future<Output = ()>>(test: impl FnOnce(Arc<Pages>) -> F) {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(test(Arc::new(Pages::new(Arc::default()))));
    }

    fn ask(
        pages: &Arc<Pages>,
        render: impl FnOnce() -> String + Send + 'static,
    ) -> JoinHandle<Option<Bytes>> {
        let pages = pages.clone();
        tokio::spawn(
            async move { pages.render_shared(Connection::default(), move || Ok(render())).await.ok() },
        )
    }

    #[test]
    fn the_thread_is_free_while_a_page_is_made_and_those_who_wait_share_a_fresh_one() {
        with_pages(|pages| async move {
            let (finish, finished) = mpsc::channel();
            let slow = ask(&pages, move || finished.recv().unwrap());
            yield_now().await;
            let waiting = ["second", "third"].map(|text| ask(&pages, || text.to_owned()));
            yield_now().await;
            finish.send("first".to_owned()).unwrap();
            assert_eq!(slow.await.unwrap().unwrap(), "first");
            let mut texts = Vec::new();
            for client in waiting {
                texts.push(client.await.unwrap().unwrap());
            }
            texts.push(ask(&pages, || "later".to_owned()).await.unwrap().unwrap());
            assert_eq!(texts, ["second", "second", "later"]);
        });
    }

    #[test]
    fn the_clients_of_the_oldest_pages_make_way() {
        with_pages(|pages| async move {
            let mut clients = Vec::new();
            for _ in 0..5 {
                let client = Connection::default();
                let page =
                    pages.render_shared(client.clone(), || Ok(" ".repeat(MAX_EARLIER_BYTES / 2))).await.ok();
                clients.push(client.spawn(async move {
                    let _unread = page;
                    std::future::pending().await
                }));
            }
            yield_now().await;
            assert_eq!(
                Vec::from_iter(clients.iter().map(JoinHandle::is_finished)),
                [true, true, false, false, false]
            );
            assert_eq!(pages.evictions.get(), 2);
        });
    }
}
