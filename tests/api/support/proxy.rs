//! A proxy in front of Postgres that can stall or cut its connections.

use tokio::{
    io::copy_bidirectional,
    net::{TcpListener, TcpStream},
    sync::watch,
};

use super::Database;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Fault {
    None,
    /// Connections stay open and carry nothing, ever again.
    Stall,
    Cut,
}

pub struct Proxy {
    fault: watch::Sender<Fault>,
    port: watch::Sender<u16>,
    pub database_url: String,
}

impl Proxy {
    pub async fn before(database: &Database) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let database_url = database
            .url
            .replace(&format!(":{}/", database.port), &format!(":{}/", listener.local_addr().unwrap().port()));
        let (fault, faults) = watch::channel(Fault::None);
        let (port, ports) = watch::channel(database.port);
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let (mut faults, port) = (faults.clone(), *ports.borrow());
                tokio::spawn(async move {
                    let mut far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                    near.set_nodelay(true).and(far.set_nodelay(true)).unwrap();
                    let stalls = tokio::select! {
                        biased;
                        fault = faults.wait_for(|fault| *fault != Fault::None) => fault.is_ok_and(|fault| *fault == Fault::Stall),
                        _ = copy_bidirectional(&mut near, &mut far) => false,
                    };
                    drop(far);
                    if stalls {
                        std::future::pending::<()>().await;
                    }
                });
            }
        });
        Self { fault, port, database_url }
    }

    /// Cuts its connections, and leads new ones to another server, as a failover does.
    pub async fn move_to(&self, database: &Database) {
        self.set(Fault::Cut);
        self.port.send_replace(database.port);
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        self.set(Fault::None);
    }

    pub fn set(&self, fault: Fault) {
        self.fault.send_replace(fault);
    }
}
