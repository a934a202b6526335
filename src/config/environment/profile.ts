// What the AWS variables and shared files choose, with the AWS CLI's precedence.
import { invalid, quote } from '../../errors.js';
import { SETTINGS } from '../settings.js';
import { headerText, parseNamed } from '../syntax/values.js';
import { type AwsFile, expandHome, readAwsFile, type Section } from './aws-files.js';

const parseRegion = (text: string | undefined) =>
  text ? parseNamed('region', text, { parse: headerText, example: 'eu-west-1' }) : undefined;

export class Profile {
  readonly name: string;
  /** Whether it was named by an option rather than a variable. Only then does it outrank keys in the environment. */
  readonly isChosen: boolean;

  constructor(
    chosen: string | undefined,
    private readonly config: AwsFile,
    private readonly credentials: AwsFile,
  ) {
    const named = chosen || process.env.AWS_PROFILE || process.env.AWS_DEFAULT_PROFILE;
    this.name = named || 'default';
    this.isChosen = Boolean(chosen);
    if (named && !this.has(named))
      throw invalid(`profile ${quote(named)} is not in the AWS config or credentials file${this.hint(named)}`);
  }

  has(name: string): boolean {
    return this.credentials.sections.has(name) || this.inConfig(name) !== undefined;
  }

  inConfig(name: string): Section | undefined {
    const headings = [`profile ${name}`, `profile "${name}"`, `profile '${name}'`];
    if (name === 'default') headings.unshift(name);
    const found = headings.map((heading) => this.config.sections.get(heading)).filter(Boolean);
    return found.length > 0 ? Object.assign({}, ...found) : undefined;
  }

  inCredentials(name: string): Section | undefined {
    return this.credentials.sections.get(name);
  }

  values(name = this.name): Section {
    return { ...this.inConfig(name), ...this.inCredentials(name) };
  }

  /** What in the files may be why `name`, or its keys, were not found. It starts with a semicolon, or is empty. */
  hint(name = this.name): string {
    const [config, credentials] = [this.config.sections, this.credentials.sections];
    const otherCase = [...config.keys(), ...credentials.keys()].find(
      (heading) => heading !== heading.toLowerCase() && heading.toLowerCase().replace(/^profile /, '') === name,
    );
    const hint =
      [...this.credentials.doubts, ...this.config.doubts][0]?.error.message ??
      (credentials.has(`profile ${name}`) ? `in the credentials file its heading must be [${name}]` : undefined) ??
      (name !== 'default' && config.has(name)
        ? `in the config file its heading must be [profile ${name}]`
        : undefined) ??
      (otherCase && `the heading [${otherCase}] differs in case`);
    return hint ? `; ${hint}` : '';
  }

  get region(): string {
    return parseRegion(process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION) ?? this.regionInFiles ?? 'us-east-1';
  }

  get regionInFiles(): string | undefined {
    return parseRegion(this.values().region);
  }

  get caBundle(): string | undefined {
    const path = process.env.AWS_CA_BUNDLE ? undefined : this.values().ca_bundle;
    return path && expandHome(path);
  }

  get addressing() {
    const style = this.values()['s3.addressing_style'];
    return style === undefined ? undefined : parseNamed('addressing_style in the profile', style, SETTINGS.addressing);
  }

  /** Which of AWS's own endpoints to use. */
  get awsVariant() {
    return {
      UseFIPS: this.#isOn('use_fips_endpoint'),
      UseDualStack: this.#isOn('use_dualstack_endpoint') || this.#isOn('s3.use_dualstack_endpoint'),
      Accelerate: this.#isOn('s3.use_accelerate_endpoint'),
    };
  }

  /** Undefined means AWS. */
  endpoint(service: 's3' | 'sts' = 's3'): string | undefined {
    const { env } = process;
    const isIgnored = this.#isOn('ignore_configured_endpoint_urls');
    const variables = [
      ...(service === 's3' ? ['S3ND_ENDPOINT_URL'] : []),
      ...(isIgnored ? [] : [`AWS_ENDPOINT_URL_${service.toUpperCase()}`, 'AWS_ENDPOINT_URL']),
    ];
    const variable = variables.find((name) => env[name]);
    if (!variable && isIgnored) return undefined;
    const url = variable ? parseNamed(variable, env[variable] ?? '', SETTINGS.endpoint) : this.endpointInFiles(service);
    const doubt = [...this.config.doubts, ...this.credentials.doubts].find(({ mayHideEndpoint }) => mayHideEndpoint);
    if (!url && doubt) throw doubt.error;
    return url;
  }

  endpointInFiles(service = 's3'): string | undefined {
    const url = this.#urlInFiles(service);
    return url && parseNamed('endpoint_url in the profile', url, SETTINGS.endpoint);
  }

  #urlInFiles(service: string): string | undefined {
    const values = this.values();
    const { services, endpoint_url: general } = values;
    if (!services) return values[`${service}.endpoint_url`] ?? general;
    const section = this.config.sections.get(`services ${services}`);
    const url = section?.[`${service}.endpoint_url`] ?? general;
    if (url || (section && service !== 's3')) return url;
    throw invalid(
      `profile ${quote(this.name)} names [services ${services}], but no such section gives an ` +
        `endpoint_url, indented under "${service} ="`,
    );
  }

  #isOn(name: string): boolean {
    return /^true$/i.test(process.env[`AWS_${name.toUpperCase()}`] || this.values()[name] || '');
  }
}

export async function readProfile(chosen: string | undefined): Promise<Profile> {
  return new Profile(chosen, ...(await Promise.all([readAwsFile('config'), readAwsFile('credentials')])));
}
