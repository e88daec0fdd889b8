// Directus says that it listens only at the log level at which it also logs each request.
export default ({ action }) => action('server.start', () => console.log('Listening'));
