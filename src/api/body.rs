//! Limits on request bodies: each one's size, and the memory that all of them hold together.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{
    body::{Body, Bytes, HttpBody},
    extract::Request,
    http::header::EXPECT,
};
use http_body_util::{BodyExt, Limited};
use hyper::body::{Frame, SizeHint};
use tokio::time::timeout;

use crate::{auth::Error, formats::MAX_UPLOAD_BYTES};

/// How long a body may take to arrive.
pub const DEADLINE: Duration = Duration::from_secs(30);
const MAX_HELD_BYTES: usize = 8 * MAX_UPLOAD_BYTES;
/// This much of each body is never refused for want of room, so large uploads cannot crowd out ordinary ones.
const ALLOWANCE: usize = 128 << 10;

static HELD_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The bytes that one request has read. They count as held until it has been answered, and its body dropped.
#[derive(Default)]
pub struct Charge(AtomicUsize);

impl Charge {
    fn add(&self, bytes: usize) -> Result<(), Error> {
        let own = self.0.fetch_add(bytes, Ordering::Relaxed) + bytes;
        let all = HELD_BYTES.fetch_add(bytes, Ordering::Relaxed) + bytes;
        if own > MAX_UPLOAD_BYTES {
            Err(Error::TooLarge)
        } else if own > ALLOWANCE && all > MAX_HELD_BYTES {
            Err(Error::Unavailable("too many large uploads are under way"))
        } else {
            Ok(())
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        HELD_BYTES.fetch_sub(*self.0.get_mut(), Ordering::Relaxed);
    }
}

struct Guarded {
    inner: Body,
    charge: Arc<Charge>,
    /// Whether the caller is sending a body that has not been read to its end.
    is_arriving: bool,
}

pub fn guard(request: Request) -> (Request, Arc<Charge>) {
    let charge = Arc::new(Charge::default());
    let is_arriving = !request.headers().contains_key(EXPECT);
    (request.map(|inner| Body::new(Guarded { inner, charge: charge.clone(), is_arriving })), charge)
}

impl HttpBody for Guarded {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.inner.size_hint().lower() > MAX_UPLOAD_BYTES as u64 {
            return Poll::Ready(Some(Err(Error::TooLarge)));
        }
        let frame = ready!(Pin::new(&mut self.inner).poll_frame(context));
        self.is_arriving = matches!(frame, Some(Ok(_)));
        Poll::Ready(frame.map(|frame| {
            let frame =
                frame.map_err(|_| Error::InvalidRequest("The body broke off before its end. Send it again.".into()))?;
            self.charge.add(frame.data_ref().map_or(0, Bytes::len))?;
            Ok(frame)
        }))
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

/// Closing on a caller who is still sending resets the connection, and they never see why they
/// were refused. So the rest is read and thrown away, for a short while.
impl Drop for Guarded {
    fn drop(&mut self) {
        if self.is_arriving && !self.inner.is_end_stream() {
            let mut rest = Limited::new(std::mem::take(&mut self.inner), 4 * MAX_UPLOAD_BYTES);
            tokio::spawn(timeout(Duration::from_secs(2), async move { while let Some(Ok(_)) = rest.frame().await {} }));
        }
    }
}

/// The error that a guarded body failed with.
pub fn failure(error: axum::Error) -> Error {
    error.into_inner().downcast().map_or_else(Error::Internal, |error| *error)
}

pub async fn read(body: Body) -> Result<Bytes, Error> {
    Ok(timeout(DEADLINE, body.collect()).await.map_err(|_| Error::Timeout)?.map_err(failure)?.to_bytes())
}
