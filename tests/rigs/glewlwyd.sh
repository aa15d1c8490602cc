#!/bin/bash
# A new glewlwyd on 127.0.0.1, with its files in the working directory.
#
#   glewlwyd.sh serve PORT                    run it in the foreground
#   glewlwyd.sh populate PORT REDIRECT_URI    add the issuer http://127.0.0.1:PORT/api/oidc,
#                                             the public client cli and the user alice
set -euo pipefail

verb=$1
port=$2
base=http://127.0.0.1:$port

serve() {
    # Unsynced, since the database is thrown away.
    sqlite3 -cmd 'PRAGMA synchronous = OFF' glewlwyd.db </usr/share/dbconfig-common/data/glewlwyd/install/sqlite3
    cat >glewlwyd.conf <<EOF
port = $port
bind_address = "127.0.0.1"
external_url = "$base"
login_url = "login.html"
api_prefix = "api"
log_mode = "console"
log_level = "WARNING"
cookie_secure = 0
admin_scope = "g_admin"
profile_scope = "g_profile"
user_module_path = "/usr/lib/glewlwyd/user"
client_module_path = "/usr/lib/glewlwyd/client"
user_auth_scheme_module_path = "/usr/lib/glewlwyd/scheme"
plugin_module_path = "/usr/lib/glewlwyd/plugin"
hash_algorithm = "SHA512"
database = { type = "sqlite3"; path = "$PWD/glewlwyd.db"; };
EOF
    exec glewlwyd --config-file=glewlwyd.conf
}

# api USER METHOD PATH, with the JSON body on stdin.
api() {
    curl --disable --silent --show-error --fail-with-body --noproxy '*' \
        --cookie "$1.cookies" --cookie-jar "$1.cookies" \
        --request "$2" --header 'content-type: application/json' --data @- "$base/api/$3"
}

populate() {
    local redirect_uri=$1 scope

    # Every new database has this account.
    api admin POST auth/ <<<'{"username": "admin", "password": "password"}'

    for scope in offline_access profile email; do
        jq -n --arg name "$scope" \
            '{name: $name, display_name: $name, password_required: true, password_max_age: 0, scheme: {}}' |
            api admin POST scope/
    done

    openssl genrsa -out key.pem 2048
    openssl rsa -in key.pem -pubout -out key.pub
    jq -n --rawfile key key.pem --rawfile public key.pub --arg issuer "$base/api/oidc" '{
        module: "oidc", name: "oidc", display_name: "oidc", enabled: true,
        parameters: {
            iss: $issuer, "subject-type": "public", "allow-non-oidc": true,
            "allowed-scope": ["openid", "offline_access", "profile", "email"],
            "jwt-type": "rsa", "jwt-key-size": "256", key: $key, cert: $public, "jwks-show": true,
            "access-token-duration": 600, "code-duration": 600, "refresh-token-duration": 86400,
            "refresh-token-rolling": true, "refresh-token-one-use": "always",
            "auth-type-code-enabled": true, "auth-type-refresh-enabled": true, "auth-type-device-enabled": true,
            "device-authorization-expiration": 600, "device-authorization-interval": 1,
            "pkce-allowed": true, "pkce-required": true,
            "introspection-revocation-allowed": true, "introspection-revocation-allow-target-client": true
        }
    }' | api admin POST mod/plugin/

    jq -n --arg redirect_uri "$redirect_uri" '{
        client_id: "cli", name: "cli", confidential: false, enabled: true, scope: [],
        redirect_uri: [$redirect_uri], token_endpoint_auth_method: ["none"],
        authorization_type: ["code", "refresh_token", "device_authorization", "delete_token"]
    }' | api admin POST client/

    api admin POST user/ <<<'{
        "username": "alice", "password": "alice-password", "enabled": true,
        "scope": ["g_profile", "openid", "offline_access", "profile", "email"]
    }'

    # Alice consents ahead of time.
    api alice POST auth/ <<<'{"username": "alice", "password": "alice-password"}'
    api alice PUT auth/grant/cli <<<'{"scope": "openid offline_access profile email"}'
}

case $verb in
serve) serve ;;
populate) populate "$3" ;;
*)
    echo "glewlwyd.sh: unknown verb $verb" >&2
    exit 2
    ;;
esac
