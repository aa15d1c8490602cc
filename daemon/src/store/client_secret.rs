//! A client's secret, which is stored apart from the login because it outlives a logout.

use authd_proto::Result;
use secrecy::SecretString;

use super::files::Kind;
use super::record::{self, ClientRecord};
use super::{Binding, Loaded, Place, Store, names};
use crate::config::{Backend, Provider};

impl Store {
    /// The stored secret of the provider's client, if it was stored for this same client.
    pub(crate) async fn client_secret(&self, provider: &Provider) -> Result<Option<SecretString>> {
        let _turn = self.client_turn.lock().await;
        let name = names::client(&provider.name);
        let Loaded::Found(client, _) = self.read::<ClientRecord>(&name).await? else {
            return Ok(None);
        };

        let is_same_client = client.binding.conflict(provider).is_none();
        Ok(is_same_client.then_some(client.secret))
    }

    pub(crate) async fn save_client_secret(
        &self,
        provider: &Provider,
        secret: SecretString,
    ) -> Result<Place> {
        // The person is here, so a locked store may ask them now.
        self.probe().await?;

        let client = ClientRecord {
            binding: Binding::of(provider),
            secret,
        };
        let _turn = self.client_turn.lock().await;
        let name = names::client(&provider.name);
        self.write(&name, &record::encode(&client), true).await
    }

    /// Moves client secrets into encrypted files, if the config wants them there. Nothing else would
    /// read them before the next login.
    pub(crate) async fn encrypt_client_secrets(&self) {
        if self.backend() != Backend::EncryptedFile {
            return;
        }

        let _turn = self.client_turn.lock().await;
        let stored = self.files.names(&[Kind::Record, Kind::InKeyring]);
        for name in stored.iter().filter(|name| !names::is_login(name)) {
            let read = self.read::<ClientRecord>(name).await;
            if let Err(cause) = read {
                return tracing::warn!("cannot encrypt `{name}`: {cause}");
            }
        }
    }

    pub(crate) async fn delete_client_secret(&self, provider: &str) -> Result<()> {
        let _turn = self.client_turn.lock().await;
        self.remove(&names::client(provider)).await?;
        Ok(())
    }
}
