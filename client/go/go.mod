module authd.example/authd

go 1.26.0

require (
	connectrpc.com/connect v1.21.1
	github.com/Microsoft/go-winio v0.6.4
	golang.org/x/oauth2 v0.38.0
	golang.org/x/sys v0.50.0
	golang.org/x/text v0.45.0
	google.golang.org/genproto/googleapis/rpc v0.0.0-20261202194610-22e8acf14972
	google.golang.org/protobuf v1.36.12
)
