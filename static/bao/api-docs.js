const element = document.getElementById("api-docs");

SwaggerUIBundle({
  domNode: element,
  url: element.dataset.schemaUrl,
  deepLinking: true,
  validatorUrl: null, // or it would call a service outside
  requestInterceptor(request) {
    request.headers["X-CSRFToken"] = element.dataset.csrfToken;
    return request;
  },
});
