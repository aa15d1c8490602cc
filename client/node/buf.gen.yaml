version: v2
clean: true
inputs:
  - proto_file: ../../proto/authd/v1/authd.proto
  - directory: proto
plugins:
  - local: protoc-gen-es
    out: src/generated
    opt: [target=ts, import_extension=js]
