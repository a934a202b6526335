{
  "targets": [
    {
      "target_name": "s3nd",
      "sources": ["native/s3nd.cc", "native/files.cc", "native/crc.cc", "native/md5.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_DISABLE_CPP_EXCEPTIONS",
        # A worker may be stopped in the middle of a call: throwing then must not end the process.
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc": ["-Wall", "-Wextra"]
    }
  ]
}
