export const timeColumn = (time: Date | undefined) => (time?.toISOString().replace(/\.\d+/, '') ?? '').padEnd(20);
