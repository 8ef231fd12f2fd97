//! Accepts connections, with TLS if it is set up, and bounds how many there are and how long they idle.

use std::{
    net::SocketAddr,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use anyhow::Context;
use axum::{Router, extract::ConnectInfo};
use hyper::{Request, body::Incoming, service::service_fn};
use hyper_util::{
    rt::{TokioExecutor, TokioIo, TokioTimer},
    server::conn::auto::Builder,
};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    sync::{Semaphore, watch},
    time::{sleep, timeout},
};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        crypto::aws_lc_rs,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};
use tower::ServiceExt;

use crate::error::Result;

const MAX_CONNECTIONS: u32 = 4096;
/// What an HTTP/2 connection may send ahead of being read, which no key's share has counted yet.
const UNREAD_BYTES: u32 = 128 << 10;
/// For a TLS handshake, and for a new connection's first request to begin.
const GREETING: Duration = Duration::from_secs(10);
/// For each later request. Longer than the minute for which most proxies keep a connection.
const IDLE: Duration = Duration::from_secs(75);
/// For requests under way when their connection is told to close. A gRPC stream may take two minutes.
const LAST_REQUESTS: Duration = Duration::from_secs(130);
const SHUTDOWN: Duration = Duration::from_secs(20);

pub fn tls_acceptor(certificate: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.with_context(|| format!("cannot read the PEM certificate {}", certificate.display()))?;
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read the PEM private key {}", key.display()))?;
    let builder = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?;
    let mut config =
        builder.with_no_client_auth().with_single_cert(chain, key).context("the TLS certificate and key do not fit")?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

/// Serves until `shutdown`, then lets the requests that are under way finish.
pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    shutdown: impl Future<Output = ()>,
) {
    // Under the usual limit of 1,024 open files, a flood would leave none for reaching Postgres.
    getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most)).ok();
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
    let (closing, closed) = watch::channel(());
    tokio::pin!(shutdown);
    loop {
        let accepting = async { (slots.clone().acquire_owned().await, listener.accept().await) };
        let (slot, accepted) = tokio::select! {
            accepted = accepting => accepted,
            () = &mut shutdown => break,
        };
        let Ok((stream, peer)) = accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
        else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        stream.set_nodelay(true).ok();
        let (tls, router, closed) = (tls.clone(), router.clone(), closed.clone());
        tokio::spawn(async move {
            match tls {
                None => converse(stream, peer, router, closed).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(GREETING, tls.accept(stream)).await {
                        converse(stream, peer, router, closed).await;
                    }
                }
            }
            drop(slot);
        });
    }
    drop((listener, closing));
    if timeout(SHUTDOWN, slots.acquire_many(MAX_CONNECTIONS)).await.is_err() {
        tracing::warn!("some requests did not finish before the shutdown");
    }
}

async fn converse<S>(stream: S, peer: SocketAddr, router: Router, mut closed: watch::Receiver<()>)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let requests = Arc::new(AtomicU64::new(0));
    let service = service_fn(|mut request: Request<Incoming>| {
        requests.fetch_add(1, Ordering::Relaxed);
        request.extensions_mut().insert(ConnectInfo(peer));
        router.clone().oneshot(request)
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(64 << 10);
    builder
        .http2()
        .timer(TokioTimer::new())
        .max_concurrent_streams(128)
        .initial_connection_window_size(UNREAD_BYTES)
        .initial_stream_window_size(UNREAD_BYTES);
    let connection = builder.serve_connection(TokioIo::new(stream), service);
    tokio::pin!(connection);

    let (mut seen, mut patience) = (0, GREETING);
    loop {
        tokio::select! {
            _ = &mut connection => return,
            _ = closed.changed() => break,
            () = sleep(patience) => match requests.load(Ordering::Relaxed) {
                0 => return,
                now if now == seen => break,
                now => (seen, patience) = (now, IDLE),
            },
        }
    }
    connection.as_mut().graceful_shutdown();
    timeout(LAST_REQUESTS, connection).await.ok();
}
