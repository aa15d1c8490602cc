//! A client's secret, which is stored apart from the login because it outlives a logout.

use authd_proto::Result;
use secrecy::SecretString;

use super::record::{self, ClientRecord};
use super::{Binding, Loaded, Place, Store, names};
use crate::config::Provider;

impl Store {
    /// The stored secret of the provider's client, if it was stored for this same client.
    pub(crate) async fn client_secret(&self, provider: &Provider) -> Result<Option<SecretString>> {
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
        let name = names::client(&provider.name);
        self.write(&name, &record::encode(&client), true).await
    }

    pub(crate) async fn delete_client_secret(&self, provider: &str) -> Result<()> {
        self.remove(&names::client(provider)).await?;
        Ok(())
    }
}
