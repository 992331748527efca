package route

// QueueKey returns the name, without the tag, of a route's own queue. That queue receives the messages
// that the route's patterns match, its retries and its replays.
func QueueKey(name string) string { return "route." + name }

// NoRouteKey names the queue of the messages that no destination of a route takes.
func NoRouteKey(name string) string { return QueueKey(name) + ".no-route" }

// TooManyHopsKey names the queue of the messages that reach a route past its max_hops.
func TooManyHopsKey(name string) string { return QueueKey(name) + ".too-many-hops" }

// StagingKey names the local queue in which the copies for a remote wait.
func StagingKey(remote string) string { return "routes.remote." + remote }
