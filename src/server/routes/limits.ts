import type { RequestHandler } from 'express';
import { Aborter } from '../../abort.js';
import { SETTINGS } from '../../config/settings.js';
import { KiB } from '../../config/syntax/units.js';
import { parseNamed } from '../../config/syntax/values.js';
import { parseQuery, readFields, rejectUnknown, textField } from '../http/fields.js';
import { badRequest, refusal } from '../http/http-error.js';
import { sendSuccess } from '../http/reply.js';
import type { Uploader } from '../uploads/uploader.js';

const MAX_BODY_BYTES = 4 * KiB;

const describe = ({ config }: Uploader) => ({
  bwlimit_total: config.shown[SETTINGS.bwlimitTotal.variable],
  bwlimit_total_bits: config.bwlimitTotal,
});

/** `GET /limits`. */
export const getLimits =
  (uploader: Uploader): RequestHandler =>
  (_, response) =>
    sendSuccess(response, 'limits', describe(uploader));

/** `PUT /limits`: the total limit, until the daemon stops. */
export const putLimits =
  (uploader: Uploader): RequestHandler =>
  async (request, response) => {
    const { config, guards, engine, log } = uploader;
    guards.checkCaller(request);
    const limits = { bytes: MAX_BODY_BYTES, timeout: config.clientTimeout, signal: new Aborter() };
    const fields = new Map([...parseQuery(request), ...(await readFields(request, limits)).fields]);
    rejectUnknown(fields, ['bwlimit_total']);
    const given = fields.get('bwlimit_total');
    const text = typeof given === 'number' ? `${given}` : textField(fields, 'bwlimit_total');
    if (!text) throw badRequest('missing field: bwlimit_total');
    try {
      engine.limitTotal(parseNamed('bwlimit_total', text, SETTINGS.bwlimitTotal));
    } catch (error) {
      throw refusal(error);
    }
    config.shown[SETTINGS.bwlimitTotal.variable] = text;
    log.info({ ...describe(uploader), client: request.socket.remoteAddress }, 'the total limit was set');
    sendSuccess(response, 'limits set', describe(uploader));
  };
