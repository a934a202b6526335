openapi: 3.0.3
info:
  title: s3nd
  version: 1.1.0
  description: Uploads files on this host to an S3 store. A 200 means that the store has the bytes.
  license: { name: MIT }
paths:
  /upload:
    post:
      operationId: uploadFile
      summary: Upload a file on the daemon's host
      description: The reply comes when the outcome is known. If the client goes away, the upload is aborted.
      security: &token [{}, { bearer: [] }]
      requestBody:
        required: true
        content:
          # The forms leave the options out, so that the page does not send its placeholders for them.
          application/x-www-form-urlencoded: { schema: { $ref: "#/components/schemas/File" } }
          multipart/form-data: { schema: { $ref: "#/components/schemas/File" } }
          application/json:
            schema: { $ref: "#/components/schemas/FileWithOptions" }
            example: { file: /data/image.fits, uri: "s3://bucket/image.fits", slug: exposure-7 }
      responses: &uploadResponses
        "200":
          description: The object is stored.
          content: { application/json: { schema: { $ref: "#/components/schemas/UploadReply" } } }
        "400":
          description: Bad input, or the content does not have the expected hash.
          headers: &errorHeaders
            X-Error: { description: The same as `msg`., schema: { type: string } }
          content: &uploadContent { application/json: { schema: { $ref: "#/components/schemas/UploadReply" } } }
        "401": { description: The bearer token is missing or wrong., headers: *errorHeaders, content: *uploadContent }
        "403":
          { description: "The file, bucket or origin is not allowed.", headers: *errorHeaders, content: *uploadContent }
        "404": { description: The bucket does not exist., headers: *errorHeaders, content: *uploadContent }
        "408":
          {
            description: "No slot came free in time, or the client was too slow.",
            headers: *errorHeaders,
            content: *uploadContent,
          }
        "412": { description: "With `no_clobber`, the object exists.", headers: *errorHeaders, content: *uploadContent }
        "413": { description: The form is over 64 KiB., headers: *errorHeaders, content: *uploadContent }
        "415": { description: The body is neither a form nor JSON., headers: *errorHeaders, content: *uploadContent }
        "500":
          {
            description: "Any other failure, such as a lost connection or a changed file.",
            headers: *errorHeaders,
            content: *uploadContent,
          }
        "502":
          {
            description: "The store's error code, message and request id.",
            headers: *errorHeaders,
            content: *uploadContent,
          }
        "503":
          {
            description: "The queue is full, or the daemon is shutting down.",
            headers: *errorHeaders,
            content: *uploadContent,
          }
        "504": { description: The last attempt timed out., headers: *errorHeaders, content: *uploadContent }
    put:
      operationId: uploadBody
      summary: Upload the request's body
      security: *token
      parameters:
        - { name: uri, in: query, required: true, schema: { type: string, example: "s3://bucket/key" } }
        - { name: slug, in: query, schema: { type: string } }
        - { name: priority, in: query, schema: { $ref: "#/components/schemas/Priority" } }
        - name: options
          in: query
          description: The upload options, each as a parameter of its own. `metadata` and `tag` are `name=value`, repeated.
          explode: true
          example: {}
          schema:
            allOf: [{ $ref: "#/components/schemas/Options" }, { $ref: "#/components/schemas/OneUploadOptions" }]
      requestBody:
        content: { application/octet-stream: { schema: { type: string, format: binary } } }
      responses: *uploadResponses
  /burst:
    post:
      operationId: uploadBurst
      summary: Upload many files as one
      description: The whole list is checked before anything is sent.
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - type: object
                  required: [files]
                  properties:
                    slug: { type: string }
                    priority: { $ref: "#/components/schemas/Priority" }
                    files:
                      type: array
                      minItems: 1
                      items:
                        allOf:
                          - $ref: "#/components/schemas/FileWithOptions"
                          - type: object
                            properties:
                              after:
                                description: >-
                                  The URIs of other files of this burst. This one appears only once they are stored,
                                  and gets 424 if one of them fails.
                                oneOf: [{ type: string }, { type: array, items: { type: string } }]
                - $ref: "#/components/schemas/Options"
            example:
              slug: exposure-7
              files:
                - { file: /data/image.json, uri: "s3://bucket/image.json" }
                - { file: /data/image.fits, uri: "s3://bucket/image.fits", after: "s3://bucket/image.json" }
      responses:
        "200":
          description: Every file is stored.
          content: &burstContent { application/json: { schema: { $ref: "#/components/schemas/BurstReply" } } }
        default:
          description: >-
            With `files` empty, the burst was refused and nothing was sent. Otherwise some files failed, and the
            status is theirs, or 500 if they differ. A 424 does not count.
          headers: *errorHeaders
          content: *burstContent
  /status:
    get:
      operationId: status
      summary: What the status page shows
      description: Without a token it answers only under the daemon's own names.
      security: *token
      parameters:
        - { name: burst, in: query, description: "A burst's `id`, to have its `files` too.", schema: { type: string } }
        - { name: slug, in: query, description: Only the bursts with this slug., schema: { type: string } }
        - {
            name: trouble,
            in: query,
            description: Only the bursts that were late or had a failure.,
            schema: { type: boolean },
          }
      responses:
        "200":
          description: The present state, and the recent bursts and errors.
          content: { application/json: { schema: { $ref: "#/components/schemas/DaemonStatus" } } }
        default:
          description: The token is missing or wrong (401), or the name is not the daemon's own (403).
          headers: *errorHeaders
          content: { application/json: { schema: { $ref: "#/components/schemas/UploadReply" } } }
  /limits:
    get:
      operationId: limits
      summary: The total bandwidth limit
      responses:
        "200":
          description: The limit as it was given, and the rate in force.
          content: &limitsContent { application/json: { schema: { $ref: "#/components/schemas/Limits" } } }
    put:
      operationId: setLimits
      summary: Change the total bandwidth limit until the daemon stops
      security: *token
      requestBody:
        required: true
        content:
          application/json: &limitsBody
            schema:
              type: object
              required: [bwlimit_total]
              properties:
                bwlimit_total:
                  { type: string, description: "A rate, off or a timetable.", example: "08:00,100M 18:00,off" }
          application/x-www-form-urlencoded: *limitsBody
      responses:
        "200": { description: "It holds at once, also for running uploads.", content: *limitsContent }
        default:
          { description: "Bad input (400), or a guard (401, 403).", headers: *errorHeaders, content: *uploadContent }
  /version:
    get:
      operationId: version
      summary: The version and the settings, without secrets
      responses:
        "200":
          description: Every value of `config` is a string.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [version, config]
                properties:
                  version: { type: string }
                  config: { type: object, additionalProperties: { type: string } }
  /healthz:
    get:
      operationId: health
      summary: Whether the process answers
      responses:
        "200":
          description: It does.
          content: &statusContent { application/json: { schema: { $ref: "#/components/schemas/Status" } } }
  /readyz:
    get:
      operationId: readiness
      summary: Whether the workers are up and the store answers
      responses:
        "200": { description: Uploads can be expected to work., content: *statusContent }
        "503": { description: "`msg` says why not.", headers: *errorHeaders, content: *statusContent }
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      responses:
        "200":
          description: Text, or protobuf with native histograms for a client that asks for it.
          content:
            text/plain: { schema: { type: string } }
            application/vnd.google.protobuf: { schema: { type: string, format: binary } }
components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: Needed where S3ND_AUTH_TOKEN is set. }
  schemas:
    File:
      type: object
      required: [file, uri]
      properties:
        file: { type: string, description: An absolute path on the daemon's host., example: /data/image.fits }
        uri:
          type: string
          description: >-
            Valid `%XX` is decoded once; `#` and `?` belong to the key. If it ends in `/` and the file is not empty, the
            file's name is added.
          example: s3://bucket/image.fits
        slug: { type: string, description: "Free text, logged and echoed.", example: exposure-7 }
        priority: { $ref: "#/components/schemas/Priority" }
    Priority:
      type: string
      enum: [high, normal, low]
      default: normal
      description: A higher one gets the link first. `low` has no queue timeout.
    FileWithOptions:
      allOf:
        - $ref: "#/components/schemas/File"
        - $ref: "#/components/schemas/Options"
        - $ref: "#/components/schemas/OneUploadOptions"
    Options:
      type: object
      properties:
        part_size: { type: string, description: "From 5Mi to 5Gi, or auto." }
        concurrency: { type: integer, description: Parts at once. }
        bwlimit: { type: string, description: "Bits a second for each stream, within the daemon's limits." }
        bwlimit_total: { type: string, description: "Bits a second for each file, within the daemon's limits." }
        checksum: { type: string, enum: [none, md5, crc32, crc32c, crc64nvme, sha256] }
        content_type: { type: string, description: By default from the extension. }
        cache_control: { type: string }
        content_encoding: { type: string }
        content_disposition: { type: string }
        tag: { type: object, additionalProperties: { type: string } }
        tags: { type: object, additionalProperties: { type: string }, description: The same as `tag`. }
        metadata: { type: object, additionalProperties: { type: string } }
        no_clobber: { type: boolean, description: Refuse to replace an object. }
        storage_class: { type: string }
        acl: { type: string }
        sse: { type: string, enum: [AES256, "aws:kms", "aws:kms:dsse"] }
        sse_kms_key_id: { type: string }
    OneUploadOptions:
      type: object
      properties:
        expect_md5: { type: string, description: Nothing is stored unless the content has this hash. }
        expect_sha256: { type: string, description: Nothing is stored unless the content has this hash. }
        leave_parts_on_error: { type: boolean, description: A failure then gives `task.upload_id`. }
        resume: { type: string, description: An `upload_id` to go on with. }
    Status:
      type: object
      additionalProperties: false
      required: [version, code, msg]
      properties:
        version: { type: string }
        code: { type: integer, description: The HTTP status. }
        msg: { type: string }
        retryable:
          &retryable { type: boolean, description: "After a failure, whether the same request may work later." }
    Limits:
      type: object
      additionalProperties: false
      required: [version, code, msg, bwlimit_total, bwlimit_total_bits]
      properties:
        version: { type: string }
        code: { type: integer }
        msg: { type: string }
        bwlimit_total: { type: string }
        bwlimit_total_bits: { type: number, description: Bits a second now; 0 is no limit. }
    UploadReply:
      type: object
      additionalProperties: false
      required: [version, code, msg, task]
      properties:
        version: { type: string }
        code: { type: integer, description: The HTTP status. }
        msg: { type: string, example: upload succeeded }
        retryable: *retryable
        task: { $ref: "#/components/schemas/Task" }
    BurstReply:
      type: object
      additionalProperties: false
      required: [version, code, msg, burst, files]
      properties:
        version: { type: string }
        code: { type: integer }
        msg: { type: string, example: burst succeeded }
        retryable: *retryable
        burst:
          type: object
          additionalProperties: false
          required: [id, slug, priority, duration, duration_seconds, stored, failed, size_bytes]
          properties:
            id: { type: string }
            slug: { type: string }
            priority: { $ref: "#/components/schemas/Priority" }
            duration: { type: string }
            duration_seconds: { type: number }
            stored: { type: integer }
            failed: { type: integer }
            size_bytes: { type: integer, description: Of the files that were stored. }
        files:
          type: array
          description: In the order given.
          items:
            type: object
            additionalProperties: false
            required: [code, msg, task]
            properties:
              code: { type: integer }
              msg: { type: string }
              retryable: *retryable
              task: { $ref: "#/components/schemas/Task" }
    Task:
      type: object
      additionalProperties: false
      required:
        [
          id,
          uri,
          file,
          slug,
          priority,
          duration,
          duration_seconds,
          attempts,
          size_bytes,
          upload_total,
          upload_total_seconds,
          upload_queued_seconds,
          upload_transfer_seconds,
          upload_attempts,
          upload_size_bytes,
          upload_parts,
        ]
      properties:
        id: { type: string, pattern: "^[0-9a-f-]{36}$", example: 7c9e6679-7425-40de-944b-e07fc1f90ae7 }
        uri: { type: string }
        file: { type: string }
        slug: { type: string }
        priority: { $ref: "#/components/schemas/Priority" }
        burst_id: { type: string, description: The id of its burst in the log and in /status. }
        upload_total: { type: string, example: 20.021872ms }
        upload_total_seconds: { type: number }
        upload_queued_seconds: { type: number, description: 0 unless it waited for a slot. }
        upload_transfer_seconds: { type: number }
        upload_attempts: { type: integer, description: The most that any of its requests needed. }
        upload_size_bytes: { type: integer }
        upload_parts: { type: integer, description: 1 for an empty file. }
        upload_rate: { type: string, description: M is 2^20. Absent on failure., example: 41.250Mbit/s }
        upload_rate_bytes: { type: number, description: A second. Absent on failure. }
        upload_id: { type: string, description: Of a failed multipart upload whose parts were kept. }
        duration: { type: string, description: As `upload_total`. }
        duration_seconds: { type: number }
        attempts: { type: integer }
        size_bytes: { type: integer }
        transfer_rate: { type: string, description: As `upload_rate`. }
        transfer_rate_mbits: { type: number }
        receipt:
          type: object
          description: Of a stored object.
          additionalProperties: false
          required: [uri, time, size, etag]
          properties:
            uri: { type: string, description: "The object's, with its key decoded." }
            time: { type: string, description: In ISO 8601. }
            size: { type: integer }
            etag: { type: string, description: Without quotes. }
            version_id: { type: string }
            checksums: { type: object, description: "In hex, by algorithm.", additionalProperties: { type: string } }
    DaemonStatus:
      type: object
      additionalProperties: false
      required: [version, code, msg, endpoint, history_limit, live, bursts, errors]
      properties:
        version: { type: string }
        code: { type: integer }
        msg: { type: string }
        endpoint: { type: string }
        history_limit: { type: integer, description: The value of S3ND_STATUS_HISTORY. }
        host: { type: string }
        started_at: { type: string, description: In ISO 8601. }
        problem: { type: string, description: "Why uploads are failing, or would fail, now." }
        live: { $ref: "#/components/schemas/LiveStatus" }
        bursts:
          {
            type: array,
            description: "The latest 30 that fit, newest first.",
            items: { $ref: "#/components/schemas/BurstStatus" },
          }
        errors:
          {
            type: array,
            description: "The latest 10, newest first.",
            items: { $ref: "#/components/schemas/ErrorStatus" },
          }
        files:
          type: array
          description: Those of the burst that was asked for that the history still has.
          items: { $ref: "#/components/schemas/FileStatus" }
    LiveStatus:
      type: object
      additionalProperties: false
      required: [throughput_bits, sample_seconds, limit_bits, active, queued, connections, addresses]
      properties:
        throughput_bits:
          { type: array, description: "Bits a second over the last minute, oldest first.", items: { type: number } }
        sample_seconds: { type: number }
        limit_bits: { type: number, description: 0 is no limit. }
        rtt_seconds: { type: number, description: The median of the open connections. }
        active: { type: integer, description: Uploads that hold a slot. }
        queued:
          type: object
          properties: { high: { type: integer }, normal: { type: integer }, low: { type: integer } }
        connections: { type: object, properties: { open: { type: integer }, warm: { type: integer } } }
        addresses:
          type: array
          items:
            type: object
            properties: { address: { type: string }, healthy: { type: boolean }, connections: { type: integer } }
    BurstStatus:
      type: object
      additionalProperties: false
      required: [id, slug, began_at, file_count, running, failed, size_bytes, duration_seconds, cause, explanation]
      properties:
        id: { type: string }
        slug: { type: string }
        began_at: { type: string, description: In ISO 8601. }
        file_count: { type: integer }
        running: { type: integer }
        failed: { type: integer }
        size_bytes: { type: integer, description: Of the files that were stored. }
        duration_seconds: { type: number }
        floor_seconds: { type: number, description: "The least that the measured link and the limits allowed." }
        rating: { type: number, description: Its time over that least time. }
        late: { type: boolean, description: "Whether it missed the deadline, or lost much of its time." }
        missed_deadline: { type: boolean }
        cause: { type: string, enum: [queue, connection, limit, link, loss, disk, store, refused, unknown] }
        file_at_fault: { type: string, description: A URI. }
        failed_files: { type: array, description: The URIs of the first ten., items: { type: string } }
        explanation: { type: string, description: "What failed, or else what held the burst up." }
        advice: { type: string, description: "Where a setting or a buffer held it back: which, and the value to use." }
    FileStatus:
      type: object
      description: Its times are seconds since the burst began.
      additionalProperties: false
      required: [file, uri, priority, size_bytes, began, ended, retries, hedges, attempts]
      properties:
        file: { type: string }
        uri: { type: string }
        priority: { $ref: "#/components/schemas/Priority" }
        size_bytes: { type: integer }
        code: { type: integer, description: Absent while it is running. }
        msg: { type: string, description: Of a failure. }
        began: { type: number }
        ended: { type: number }
        waited:
          type: object
          description: When it had nothing to do but wait for a file that it comes after.
          properties: { from: { type: number }, to: { type: number } }
        retries: { type: integer }
        hedges: { type: integer }
        attempts:
          type: array
          description: After 32, one more stands for all the rest. One that is still running ends now.
          items:
            type: object
            additionalProperties: false
            properties:
              kind: { type: string, enum: [first, retry, hedge] }
              asked: { type: number, description: When it asked for a connection. }
              connected: { type: number }
              delivered: { type: number, description: When its last byte was seen to be acknowledged. }
              ended: { type: number }
              unread_seconds: { type: number, description: For how long before delivered the store was not reading. }
              address: { type: string }
              succeeded: { type: boolean }
    ErrorStatus:
      type: object
      additionalProperties: false
      required: [at, code, msg, uri, advice, count]
      properties:
        at: { type: string, description: In ISO 8601. }
        code: { type: integer }
        msg: { type: string }
        uri: { type: string }
        advice: { type: string }
        count: { type: integer, description: How many alike have come in a row. }
