//! Limits on request bodies: their size, their time, and their key's share of the memory.

use std::{
    pin::Pin,
    sync::{Arc, OnceLock},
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

use crate::{
    access::Ticket,
    error::{Error, Result},
    formats::MAX_UPLOAD_BYTES,
};

/// How long a body may take to arrive.
pub const DEADLINE: Duration = Duration::from_secs(30);

/// Whose share of the memory a body counts against. It is set when the key has been checked.
/// The few routes that read a body before that give `read` a small limit.
pub type Charge = Arc<OnceLock<Arc<Ticket>>>;

struct Guarded {
    inner: Body,
    charge: Charge,
    /// Whether the caller is sending a body that has not been read to its end.
    is_arriving: bool,
}

pub fn guard(request: Request) -> (Request, Charge) {
    let charge = Charge::default();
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
            if let Some(ticket) = self.charge.get() {
                ticket.hold(frame.data_ref().map_or(0, Bytes::len))?;
            }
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

/// `None` as soon as it is seen to be longer than `most_bytes`.
pub async fn read(mut body: Body, most_bytes: usize) -> Result<Option<Bytes>, Error> {
    let reading = async {
        // Copied, since each small frame would otherwise keep a whole read buffer alive.
        let mut bytes = Vec::with_capacity((body.size_hint().lower() as usize).min(64 << 10));
        while let Some(frame) = body.frame().await {
            bytes.extend_from_slice(frame.map_err(failure)?.data_ref().map_or(&[], |data| &data[..]));
            if bytes.len() > most_bytes {
                return Ok(None);
            }
        }
        Ok(Some(bytes.into()))
    };
    timeout(DEADLINE, reading).await.map_err(|_| Error::Timeout)?
}
