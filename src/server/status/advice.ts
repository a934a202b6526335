// What an operator can do about a failed upload. docs/errors.md says the same at more length.

/** The first that fits holds. The patterns match only our own words and the store's codes. */
const ADVICE: [status: number, advice: string, message?: RegExp][] = [
  [400, 'Check that the file exists and that the daemon may read it.', /could not (open|stat|read)|not a regular file/],
  [400, 'Correct the request.'],
  [401, 'Have the client send the token, as Authorization: Bearer TOKEN.'],
  [403, 'Correct the request, or widen the setting that the message names.'],
  [404, 'Create the bucket, or correct the URI.'],
  [408, 'Raise S3ND_UPLOAD_MAX_PARALLEL or S3ND_QUEUE_TIMEOUT, or send a backlog at low priority.', /queue timeout/],
  [408, 'Find why the client stalls, or raise S3ND_CLIENT_TIMEOUT.'],
  [412, 'Use another key, or leave no_clobber out.'],
  [413, 'Send less in one request.'],
  [415, 'Send a form or JSON.'],
  [418, 'Give the client a longer timeout.'],
  [424, 'Mend what failed the file that it comes after, and send both again.'],
  [500, 'Post the file only once its writer has closed it.', /file changed/],
  [500, "Check the daemon's credentials with s3nd doctor.", /credential/i],
  [
    502,
    "Check the daemon's credentials and its rights on the bucket.",
    /AccessDenied|InvalidAccessKeyId|SignatureDoesNotMatch|Expired/,
  ],
  [
    502,
    'The store asks for fewer requests: lower S3ND_UPLOAD_MAX_PARALLEL, or raise S3ND_UPLOAD_TRIES.',
    /SlowDown|Throttl/,
  ],
  [502, "Look the request id up in the store's log. More S3ND_UPLOAD_TRIES ride out a passing fault."],
  [503, 'Send it again. If this goes on, raise the limit that the message names.'],
  [504, 'Check the disk or the mount that holds the file.', /could not be read in time/],
  [504, 'Check the store and the link, and raise S3ND_UPLOAD_TIMEOUT or S3ND_UPLOAD_TRIES.'],
];

export const adviceFor = (code: number, message: string) =>
  ADVICE.find(([status, , pattern]) => status === code && (pattern?.test(message) ?? true))?.[1] ??
  'Run s3nd doctor to check the way to the store, and send it again.';
