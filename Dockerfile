FROM python:3.11-slim

RUN useradd --system --uid 10001 --create-home sojourn
WORKDIR /src
COPY requirements/runtime.txt requirements/
RUN pip install --no-cache-dir -r requirements/runtime.txt
COPY . .
RUN pip install --no-cache-dir --no-deps .

USER sojourn
WORKDIR /home/sojourn
# The cache is per processor model; on another one the first start compiles again.
RUN sojourn compile

EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["sojourn", "probe", "api"]
# Needs SOJOURN_API_KEYS, or else SOJOURN_ALLOW_ANONYMOUS=1.
CMD ["sojourn", "serve", "--host", "0.0.0.0"]
